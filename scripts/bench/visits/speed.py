"""Indices by last reading and age against the chain written out, and runs of many such arms."""

from scripts.bench.measuring import alternate, measured_command, report_ratio, run_parts, seconds

# isort: split
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import rb_distributed as rb
from rb_distributed.planning.by_age.tables import tables_of
from scripts.bench.visits.fleets import channels, wear, written_out


def indices() -> None:
    """The tables that a learner makes, which hold at least these ages, against `whittle_indices`."""
    random = np.random.default_rng(0)
    for size, ages, count in ((2, 30, 400), (10, 40, 20)):
        models = random.dirichlet(np.ones(size), (count, 2, size))
        models[:, 0] = 0.1 * models[:, 0] + 0.9 * np.eye(size)
        rewards = np.tile(np.linspace(0, 1, size), (count, 2, 1))
        if size == 2:
            models[:, 0] = models[:, 1] = channels(0, count).group[0].matrices(0)
            rewards[:, 0] = 0
        chains = [
            np.array(part)
            for part in zip(*map(partial(written_out, ages=ages), models, rewards), strict=True)
        ]
        ours = partial(tables_of, models, rewards, 1.0, np.full(count, ages), np.zeros((count, size)))
        times = alternate(
            8, theirs=partial(seconds, partial(rb.whittle_indices, *chains)), ours=partial(seconds, ours)
        )
        theirs, own = ([1e6 * each / count for each in times[name][1:]] for name in times)
        report_ratio(f"{size} states × {ages} ages, written out / by age", theirs, own, "µs an arm")


def step_seconds(problem: rb.Problem, **options: object) -> float:
    return rb.run(problem, horizon=200, engine="local", **options).loop_seconds / 200


def shards() -> None:
    hidden = wear(0, 10_000)
    for doubling in ("global", "none"):
        step = partial(step_seconds, shards=10, doubling=doubling)
        times = alternate(
            5, hidden=partial(step, hidden), seen=partial(step, hidden.changed(observed="always"))
        )
        report_ratio(
            f"a step in shards, doubling {doubling}, on action / observed",
            times["hidden"],
            times["seen"],
            "s",
        )


def scale() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for arms in (10_000, 100_000):
            (file := Path(folder) / f"{arms}.json").write_text(
                wear(0, arms).model_dump_json(exclude_none=True)
            )
            taken, peak = measured_command("run", file, "--horizon", 200, "--engine", "local")
            print(
                f"{arms:,} arms, 200 steps, the oracle included: {taken:.0f} s, {peak:,.0f} MiB", flush=True
            )


if __name__ == "__main__":
    run_parts(indices, shards, scale)
