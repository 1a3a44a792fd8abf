"""How often 90% intervals cover a known truth: those of `fit`, and the page's comparison with controls.

The logs have 100 arms. Half have arms that differ, and in a further set acting does nothing.
"""

import tempfile
from pathlib import Path

from scripts.bench.measuring import run_parts

# isort: split

import numpy as np
import polars

import rb_distributed as rb
from tests.support.logs import COLUMNS, REWARDS, generated_log, world
from tests.support.programmes import control_interval_covers_zero


def fitted(log: polars.DataFrame, **options: object) -> rb.Fit:
    with tempfile.TemporaryDirectory() as out:
        return rb.fit(log, **COLUMNS | {"budget": 10, "out": out} | options)


def fits(logs: int = 40) -> None:
    for unlike in (False, True):
        covered: dict[str, list[bool]] = {"transitions": [], "effects": [], "gain": []}
        idle = []
        for seed in range(logs):
            random = np.random.default_rng(seed)
            # The truth is that of the population, of which the log has the first 100 arms.
            everyone = world(random, 5000, unlike)
            _, _, state, action = generated_log(everyone, 20, random).to_numpy().T
            counts = np.zeros((2, 3, 3))
            np.add.at(counts, (action[:-5000], state[:-5000], state[5000:]), 1)
            rows = counts / counts.sum(axis=-1, keepdims=True) if unlike else everyone[0]
            found = fitted(generated_log(everyone[:100], 20, random))
            low, high = np.moveaxis(found.intervals, -1, 0)
            covered["transitions"] += list(((low <= rows) & (rows <= high)).ravel())
            effects = (rows[1] - rows[0]) @ REWARDS
            covered["effects"] += [
                low <= own <= high for own, (_, low, high) in zip(effects, found.effects, strict=True)
            ]
            if not unlike:
                _, low, high = found.gains[10]["random"]
                covered["gain"].append(low <= true_gain(rows, found) <= high)
            if seed % 2:
                idle.append(
                    fitted(
                        generated_log(world(random, 100, unlike, acts=False), 20, random), budget=0
                    ).verdict
                )
        told = sum("no difference" in verdict or "no clear effect" in verdict for verdict in idle)
        shares = {name: f"{np.mean(own):.0%} of {len(own)}" for name, own in covered.items() if own}
        print(
            f"arms {'unlike' if unlike else 'alike'}: {shares}; no effect told in {told} of {len(idle)}",
            flush=True,
        )


def true_gain(rows: np.ndarray, found: rb.Fit) -> float:
    """Of the fitted model's index policy over random play, on the true model."""
    counts = np.array(found.counts) + 1 / 3
    indices = rb.whittle_indices(counts / counts.sum(axis=-1, keepdims=True), [REWARDS] * 2).indices
    group = rb.Group(
        count=100, states=3, rewards=REWARDS, transitions={"passive": rows[0], "active": rows[1]}
    )
    options = {"horizon": 20_000, "engine": "local", "protocol": "episode", "doubling": "none"}
    ours, random = (
        rb.run(rb.Problem(budget=10, group=[group]), learner=learner, **options).reward
        for learner in (lambda belief: np.tile(indices, (len(belief.rewards), 1)), "random")
    )
    return (ours - random) / 20_000


def controls(programmes: int = 600) -> None:
    with tempfile.TemporaryDirectory() as folder:
        covered = [control_interval_covers_zero(seed, Path(folder)) for seed in range(programmes)]
    print(
        f"with no true effect, the interval covers zero in {np.mean(covered):.1%} of {programmes} programmes"
    )


if __name__ == "__main__":
    run_parts(fits, controls)
