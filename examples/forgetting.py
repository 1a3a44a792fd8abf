"""A learner that forgets old counts, on arms that change midway: python examples/forgetting.py"""

import random

import numpy as np

import rb_distributed as rb

HALF_LIFE = 100  # steps
HORIZON = 2000


def forgetful(belief: rb.Belief) -> np.ndarray:
    """The indices of a model that is estimated from the recent moves alone."""
    shape = belief.counts.shape[1:]
    recent = belief.memory("recent", shape)
    counted = belief.memory("counted", shape)
    last_step = belief.memory("last step", (1, 1, 1))

    recent *= 0.5 ** ((belief.step - last_step) / HALF_LIFE)
    recent += belief.counts - counted
    counted[:] = belief.counts
    last_step[:] = belief.step

    weights = recent + 0.5
    model = weights / weights.sum(axis=-1, keepdims=True)
    return rb.whittle_indices(model, belief.rewards, belief.discount).indices


class Patient:
    """Is off (0) or on (1) their treatment. Calls help one half of the patients, and later the other."""

    def __init__(self, arm):
        self.responds_early = arm % 2 == 0

    def reset(self, *, seed):
        self.random = random.Random(seed)
        self.state = self.steps = 0
        return self.state, {}

    def step(self, action):
        reward = self.state
        responds = self.responds_early == (self.steps < HORIZON // 2)
        chance = 0.9 if action and responds else (0.05, 0.6)[self.state]
        self.state = int(self.random.random() < chance)
        self.steps += 1
        return self.state, reward, False, False, {}


def reward_of(learner, seed: int = 0) -> float:
    problem = rb.Problem(budget=4, group=[rb.Group(count=20, states=2, rewards=[0, 1])])
    options = {"horizon": HORIZON, "seed": seed, "engine": "local"}
    return rb.run(problem, simulator=Patient, learner=learner, **options).reward


if __name__ == "__main__":
    print(f"tsde earns {reward_of('tsde'):,.0f}, and the learner that forgets {reward_of(forgetful):,.0f}")
