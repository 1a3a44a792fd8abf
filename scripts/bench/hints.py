"""What the hints of `run` advise, and what the yardsticks beside a run cost."""

import os
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import rb_distributed as rb
from rb_distributed.options import ORDINARY_ENVIRONMENTS
from rb_distributed.runs import yardstick

BETTER = {"learner": "optimistic", "prior": "pooled", "doubling": "local"}


def flags() -> None:
    """The defaults, the doubling rule alone, and all three flags."""
    small = [
        (name, 200) for name in ORDINARY_ENVIRONMENTS if name != "deadline"
    ]  # its samples would take an hour
    for name, arms in [*small, ("link-scheduling", 5000)]:
        run = partial(rb.run, rb.environment(name, arms), engine="local")
        results = run(), run(doubling="local"), run(**BETTER)
        print(name, arms, *(f"| {each.share:.2f} in {each.loop_seconds:.2f} s" for each in results))


def oracle_alone(self, plan):
    self.engine.release()
    return yardstick.Comparison(*self._here([yardstick.as_oracle(plan)]))


def yardsticks() -> None:
    """A whole call of `run`, against one that plays the oracle but neither at random nor finds the bound."""
    problem = rb.environment("maintenance", 10_000).changed(budget=200)

    def timed(is_whole: bool, **options: object) -> float:
        with nullcontext() if is_whole else patch.object(yardstick.Yardstick, "compare", oracle_alone):
            return seconds(lambda: rb.run(problem, **options))

    print(len(os.sched_getaffinity(0)), "cores")
    fastest = {"doubling": "none", "shards": 10}
    here = {"engine": "local"}
    for options in here, here | {"doubling": "local"}, here | fastest, fastest:
        timed(True, **options)
        times = alternate(5, whole=partial(timed, True, **options), less=partial(timed, False, **options))
        report_ratio(str(options), times["whole"], times["less"], "s")


if __name__ == "__main__":
    run_parts(flags, yardsticks)
