"""What it costs to learn the rewards too, as the share of the oracle's gain over random play.

    python -m scripts.bench.learned_rewards [circulant] [batteries]

There are 60 arms and a budget of 12, and each reward has normal noise of deviation 1. All learners meet the
same simulators, with seeds that nothing was tuned on.
"""

from scripts.bench.measuring import run_parts  # isort: skip

import random
from bisect import bisect
from collections.abc import Callable
from functools import partial

import numpy as np

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import play_through

ARMS = 60
BUDGET = 12
STEPS = np.array([500, 3000])
SEEDS = range(1000, 1010)
LEARNERS = [("tsde", "independent"), ("tsde", "pooled"), ("optimistic", "pooled")]


class NoisyArm:
    """It follows its row of `transitions` (n, 2, S, S), and earns its `rewards` (n, 2, S) and noise."""

    def __init__(self, transitions: np.ndarray, rewards: np.ndarray, arm: int) -> None:
        self.edges = transitions[arm].cumsum(axis=-1)[..., :-1].tolist()
        self.rewards = rewards[arm].tolist()

    def reset(self, seed: int | None = None) -> tuple[int, dict]:
        self.random = random.Random(seed)
        self.state = 0
        return self.state, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict]:
        reward = self.rewards[action][self.state] + self.random.gauss(0, 1)
        self.state = bisect(self.edges[action][self.state], self.random.random())
        return self.state, reward, False, False, {}


def rings(seed: int) -> tuple[np.ndarray, np.ndarray]:
    (group,) = rb.environment("circulant", ARMS).group
    transitions = np.concatenate([group.matrices(0), group.matrices(1)])
    return np.tile(transitions, (ARMS, 1, 1, 1)), np.tile(group.reward_table(), (ARMS, 1, 1))


def charges(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A battery has 6 levels and charges at its own rate. Acting sells the charge at its own price."""
    rate, price = np.random.default_rng(seed).uniform([0.1, 0.2], [0.9, 1], (ARMS, 2)).T
    levels = np.arange(6)
    transitions = np.zeros((ARMS, 2, 6, 6))
    transitions[:, 0] = np.eye(6) + rate[:, None, None] * (np.eye(6)[np.minimum(levels + 1, 5)] - np.eye(6))
    transitions[:, 1, :, 0] = 1
    return transitions, np.stack([np.zeros((ARMS, 6)), price[:, None] * levels], axis=1)


def gains(transitions: np.ndarray, rewards: np.ndarray, seed: int) -> np.ndarray:
    """Over random play, by `STEPS`: of the oracle, of `tsde` told the rewards, and of the `LEARNERS`."""
    size = rewards.shape[-1]
    each_arm = [
        rb.Group(name=str(arm), count=1, states=size, rewards=_by_action(own), transitions=_by_action(moves))
        for arm, (moves, own) in enumerate(zip(transitions, rewards, strict=True))
    ]
    told = rb.Problem(budget=BUDGET, group=each_arm)
    untold = rb.Problem(budget=BUDGET, group=[rb.Group(count=ARMS, states=size, rewards="learned")])

    def earned(problem: rb.Problem, learner: str, prior: str = "independent") -> np.ndarray:
        method = Method(seed=seed, learner=learner, prior=prior)
        plan = simulating(problem, method, int(STEPS[-1]), simulator=partial(NoisyArm, transitions, rewards))
        return play_through(plan).rewards.cumsum()[STEPS - 1]

    totals = [earned(told, "oracle"), earned(told, "tsde"), *(earned(untold, *each) for each in LEARNERS)]
    return np.array(totals) - earned(untold, "random")


def _by_action(both: np.ndarray) -> dict[str, np.ndarray]:
    return {"passive": both[0], "active": both[1]}


def report(name: str, models: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> None:
    found = np.array([gains(*models(seed), seed) for seed in SEEDS])
    shares = found[:, 1:] / found[:, :1]
    errors = shares.std(axis=0, ddof=1) / len(SEEDS) ** 0.5
    rows = ["tsde, told the rewards", *map(", ".join, LEARNERS)]
    print(f"| {name} | {' | '.join(f'{steps:,} steps' for steps in STEPS)} |\n| --- | --- | --- |")
    for row, means, own in zip(rows, shares.mean(axis=0), errors, strict=True):
        cells = (f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, own, strict=True))
        print(f"| {row} | {' | '.join(cells)} |", flush=True)


def circulant() -> None:
    report("circulant", rings)


def batteries() -> None:
    report("batteries", charges)


if __name__ == "__main__":
    run_parts(circulant, batteries)
