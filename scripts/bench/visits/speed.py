"""Indices by last reading and age against the chain written out, and runs of many such arms."""

from scripts.bench.measuring import alternate, measured_code, report_ratio, run_parts, seconds

# isort: split
import ast
import os
from functools import partial
from pathlib import Path

import numpy as np

import rb_distributed as rb
from rb_distributed.algorithm.planning.by_age.tables import tables_of
from tests.support.fleets import adherence, channels, wear, written_out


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
    code = (
        "import rb_distributed as rb; from tests.support.fleets import wear;"
        "rb.run(wear(0, int(sys.argv[1])), horizon=200, engine='local')"
    )
    measured_code(code, 100)  # compiles
    for arms in (10_000, 100_000):
        taken, peak = measured_code(code, arms)
        print(f"{arms:,} arms, 200 steps, the oracle included: {taken:.0f} s, {peak:,.0f} MiB", flush=True)


def threshold() -> None:
    """Beside Threshold Whittle. THRESHOLD_WHITTLE names code/whittle.py of AdityaMate/collapsing_bandits."""
    if not (file := os.environ.get("THRESHOLD_WHITTLE")):
        return print("Threshold Whittle is left out, as THRESHOLD_WHITTLE is not set")
    # Its functions alone, since its imports need a POMDP solver and make folders.
    functions = [node for node in ast.parse(Path(file).read_text()).body if isinstance(node, ast.FunctionDef)]
    theirs = {"np": np}
    exec(compile(ast.Module(functions, []), file, "exec"), theirs)
    count = 100
    (group,) = adherence(0, count).group
    models = np.stack([group.matrices(0), group.matrices(1)], axis=1)
    rewards = np.tile([0.0, 1.0], (count, 2, 1))
    ours = partial(tables_of, models, rewards, 1.0, np.full(count, 30), np.zeros((count, 2)))
    ours()
    times = alternate(
        7,
        theirs=lambda: 1e6 / count * seconds(lambda: [theirs["whittleIndex"](arm, 30) for arm in models]),
        ours=lambda: 1e6 / count * seconds(ours),
    )
    report_ratio(
        "2 states × 30 ages, Threshold Whittle / by age", times["theirs"], times["ours"], "µs an arm"
    )


if __name__ == "__main__":
    run_parts(indices, threshold, shards, scale)
