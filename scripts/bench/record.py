"""What a record adds to the time of a whole run, as the ratio of runs with and without one, taken in turn."""

import tempfile
from functools import partial
from pathlib import Path

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import rb_distributed as rb

ARMS = 10_000
HORIZON = 1000
ROUNDS = 5


def compare(name: str, saved: bool = False, **options: object) -> None:
    problem = rb.environment("maintenance", ARMS)

    def timed(record: bool, horizon: int = HORIZON) -> float:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) if saved else None
            return seconds(partial(rb.run, problem, horizon=horizon, record=record, out=out, **options))

    timed(True, horizon=20)  # compiles
    times = alternate(ROUNDS, recorded=partial(timed, True), plain=partial(timed, False))
    report_ratio(f"{name}, with a record against without", times["recorded"], times["plain"], "s")


def local() -> None:
    compare("one process", engine="local")


def on_ray() -> None:
    with rb.ray_session("local"):
        compare("Ray")
        compare("Ray, with --out", saved=True)


def fastest() -> None:
    """Where a step costs least, the record's share is largest."""
    compare("one process, 10 shards, no doubling", engine="local", shards=10, doubling="none")


if __name__ == "__main__":
    run_parts(local, on_ray, fastest)
