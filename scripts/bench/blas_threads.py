"""A local run on arms of many states, with a BLAS thread for each core against one thread."""

import json
import os
import subprocess
import sys
from functools import partial

from scripts.bench.measuring import alternate, report_ratio, seconds

RUN = "run --env deadline --arms 20 --doubling none --learner optimistic --prior pooled --engine local --json"


def run_with(threads: int, digests: set[str]) -> None:
    line = [sys.executable, "-m", "rb_distributed", *RUN.split()]
    variables = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    done = subprocess.run(line, env=variables, capture_output=True, check=True)
    digests.add(json.loads(done.stdout)["decisions_digest"])
    assert len(digests) == 1, "the number of threads changed the decisions"


if __name__ == "__main__":
    cores = len(os.sched_getaffinity(0))
    run = partial(run_with, digests=set())
    run(1)  # compiles the kernels
    times = alternate(5, all=lambda: seconds(partial(run, cores)), one=lambda: seconds(partial(run, 1)))
    report_ratio(f"{cores} threads / one", times["all"], times["one"], "s")
