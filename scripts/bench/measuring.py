"""What the benchmarks share. Import it first: it limits BLAS to one thread before NumPy loads."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measured_command(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak MiB of `rb-distributed` with these arguments."""
    return measured_code("from rb_distributed.cli.main import main; main()", *arguments)


def measured_code(code: str, *arguments: object) -> tuple[float, float]:
    # The process tells its own peak, as the one that the system counts starts from its parent's size.
    tell = "atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr))"
    started = time.perf_counter()
    line = [sys.executable, "-c", f"import atexit, sys; {tell}; {code}", *map(str, arguments)]
    done = subprocess.run(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started, int(done.stderr.split("VmHWM:")[1].split()[0]) / 1024


def alternate(rounds: int, **measures: Callable[[], float]) -> dict[str, list[float]]:
    """Take each measure in turn, round after round, so that all meet the same noise."""
    readings: dict[str, list[float]] = {name: [] for name in measures}
    for _ in range(rounds):
        for name, measure in measures.items():
            readings[name].append(measure())
    return readings


def report_ratio(name: str, above: list[float], below: list[float], unit: str) -> None:
    ratios = [a / b for a, b in zip(above, below, strict=True)]
    print(
        f"{name}: {statistics.median(ratios):,.2f} (from {min(ratios):,.2f} to {max(ratios):,.2f}); "
        f"{statistics.median(above):,.4g} against {statistics.median(below):,.4g} {unit}",
        flush=True,
    )


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
