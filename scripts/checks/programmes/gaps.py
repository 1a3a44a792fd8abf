"""Bias and coverage of `fit` on generated logs in which those who are worse are seen sooner."""

from scripts.bench.measuring import run_parts

# isort: split
import tempfile

import numpy as np

import rb_distributed as rb
from tests.support.logs import COLUMNS, REWARDS, slow_world, visited_log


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
