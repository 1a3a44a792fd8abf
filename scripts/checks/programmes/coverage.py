"""How often 90% intervals cover a known truth: those of `fit`, and the page's comparison with controls."""

import tempfile
from pathlib import Path

from scripts.bench.measuring import run_parts

# isort: split
from contextlib import closing

import numpy as np
import polars

import rb_distributed as rb
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.pages.trials import trials_of
from rb_distributed.programme.live.store.migrations import open_store

REWARDS = np.array([0, 0.5, 1])
COLUMNS = {"arm": "arm", "time": "time", "state": "state", "action": "action", "rewards": REWARDS}


def advanced(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (rows.cumsum(axis=-1)[:, :-1] < random.random((len(rows), 1))).sum(axis=-1)


def generated_log(truth: np.ndarray, periods: int, random: np.random.Generator) -> polars.DataFrame:
    """`truth` is (arms, 2, S, S). Three in ten are acted on, at random."""
    arms = np.arange(len(truth))
    parts = []
    states = random.integers(truth.shape[-1], size=len(arms))
    for period in range(periods):
        actions = (random.random(len(arms)) < 0.3).astype(int)
        parts.append(np.column_stack([arms, 0 * arms + period, states, actions]))
        states = advanced(truth[arms, actions, states], random)
    return polars.DataFrame(np.concatenate(parts), ["arm", "time", "state", "action"], orient="row")


def world(random: np.random.Generator, arms: int, unlike: bool, acts: bool = True) -> np.ndarray:
    rows = random.dirichlet([3, 3, 3], (2, 3))[[0, int(acts)]]
    tilts = np.exp(random.normal(0, 0.8 * unlike, (arms, 1, 1, 1)) * np.array([-1, 0, 1]))
    return rows * tilts / (rows * tilts).sum(axis=-1, keepdims=True)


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


def control_interval_covers_zero(seed: int, folder: Path, arms: int = 80, periods: int = 8) -> bool:
    """Arms differ for good, so that readings of one arm are alike, and acting does nothing."""
    random = np.random.default_rng(seed)
    path = folder / f"{seed}.db"
    truth = world(random, arms, unlike=True, acts=False)
    states = random.integers(3, size=arms)
    problem = rb.Problem(budget=8, control_share=0.3, group=[rb.Group(states=3, rewards=REWARDS)])
    rb.Scheduler.create(path, problem, seed=seed)
    with rb.Scheduler(path) as scheduler:
        for _ in range(periods):
            scheduler.decide(dict(enumerate(states.tolist())))
            states = advanced(truth[np.arange(arms), 0, states], random)
    with closing(open_store(path)) as store:
        comparison = trials_of(store, CurrentState(store))[0].rewards
    return bool(comparison.low <= 0 <= comparison.high)


def controls(programmes: int = 600) -> None:
    with tempfile.TemporaryDirectory() as folder:
        covered = [control_interval_covers_zero(seed, Path(folder)) for seed in range(programmes)]
    print(
        f"with no true effect, the interval covers zero in {np.mean(covered):.1%} of {programmes} programmes"
    )


if __name__ == "__main__":
    run_parts(fits, controls)
