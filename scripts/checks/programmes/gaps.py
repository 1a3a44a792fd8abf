"""Bias and coverage of `fit` on generated logs in which those who are worse are seen sooner."""

from scripts.bench.measuring import run_parts

# isort: split
import tempfile

import numpy as np
import polars

import rb_distributed as rb
from scripts.checks.programmes.coverage import COLUMNS, REWARDS, advanced

USUAL_GAPS = np.array([1.5, 3, 6])  # after a reading in each state


def slow_world(random: np.random.Generator, acts: bool = True) -> np.ndarray:
    passive = 0.8 * np.eye(3) + 0.2 * random.dirichlet([3, 3, 3], 3)
    return np.array([passive, 0.5 * passive + 0.5 * random.dirichlet([2, 3, 6], 3) if acts else passive])


def visited_log(
    truth: np.ndarray, arms: int, periods: int, random: np.random.Generator, lasts: bool = False
) -> polars.DataFrame:
    """Three in ten readings are acted on, at random."""
    states = random.integers(truth.shape[-1], size=arms)
    due = np.zeros(arms, int)
    actions = np.zeros(arms, int)
    parts = []
    for period in range(periods):
        read = np.flatnonzero(due == period)
        actions *= lasts
        actions[read] = random.random(len(read)) < 0.3
        due[read] += random.geometric(1 / USUAL_GAPS[3 * states[read] // truth.shape[-1]])
        parts.append(np.column_stack([read, 0 * read + period, states[read], actions[read]]))
        states = advanced(truth[actions, states], random)
    return polars.DataFrame(np.concatenate(parts), ["arm", "time", "state", "action"], orient="row")


def coverage(logs: int = 40) -> None:
    errors = []
    covered: dict[str, list[bool]] = {"transitions": [], "effects": []}
    for seed in range(logs):
        random = np.random.default_rng(seed)
        truth = slow_world(random)
        lasts = seed % 4 == 3
        with tempfile.TemporaryDirectory() as out:
            log = visited_log(truth, 150, 60, random, lasts)
            found = rb.fit(log, **COLUMNS, action_lasts=lasts, period=1, budget=0, out=out)
            (group,) = rb.load_problem(found.problem).group
        errors.append(np.concatenate([group.matrices(0), group.matrices(1)]) - truth)
        low, high = np.moveaxis(found.intervals, -1, 0)
        covered["transitions"] += list(((low <= truth) & (truth <= high)).ravel())
        _, low, high = np.transpose(found.effects)
        effects = (truth[1] - truth[0]) @ REWARDS
        covered["effects"] += list((low <= effects) & (effects <= high))
    bias = np.abs(np.mean(errors, axis=0))
    scores = bias / (np.std(errors, axis=0) / np.sqrt(logs))
    print(f"largest mean error of a chance: {bias.max():.4f}; in standard errors: {scores.max():.1f}")
    print({name: f"{np.mean(own):.0%} of {len(own)}" for name, own in covered.items()})


def no_effect(logs: int = 40) -> None:
    claims = 0
    for seed in range(logs):
        random = np.random.default_rng(1000 + seed)
        log = visited_log(slow_world(random, acts=False), 150, 60, random)
        verdict = rb.fit(log, **COLUMNS, period=1, budget=0).verdict
        claims += not verdict.startswith(("The log cannot tell", "Acting makes no difference"))
    print(f"where acting does nothing, {claims} of {logs} verdicts say that it matters")


if __name__ == "__main__":
    run_parts(coverage, no_effect)
