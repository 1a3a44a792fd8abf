"""Simulators as users write them."""

import random

import gymnasium
import numpy as np

import rb_distributed as rb


class Chain:
    """Follows a problem's own matrices, with a generator of its own. It ends now and then if `ending`."""

    def __init__(self, problem, arm, noise=0.0, ending=0.0):
        groups = [(group, row) for group in problem.group for row in range(group.count)]
        group, row = groups[arm]
        stacks = [group.matrices(action) for action in range(len(group.actions))]
        self.cumulative = [stack[row % len(stack)].cumsum(axis=1) for stack in stacks]
        self.rewards = group.reward_table()
        self.noise = noise
        self.ending = ending

    def reset(self, *, seed):
        self.random = random.Random(seed)
        self.state = 0
        return self.state, {}

    def step(self, action):
        reward = self.rewards[action, self.state] + self.noise * self.random.gauss()
        row = self.cumulative[action][self.state]
        self.state = np.searchsorted(row, self.random.random() * row[-1], "right")
        return self.state, reward, self.random.random() < self.ending, False, {}


class Walk:
    """Drifts down among four states unless it is acted on. `mishap(self)` is called in each step."""

    def __init__(self, arm, mishap=None):
        self.arm = arm
        self.mishap = mishap
        self.steps = 0

    def reset(self, *, seed):
        self.random = random.Random(seed)
        self.state = 3
        return self.state, {}

    def step(self, action):
        self.steps += 1
        reward = self.state + self.random.random()
        falls = self.random.random() < 0.1 + 0.1 * (self.arm % 5)
        self.state = 3 if action else max(self.state - falls, 0)
        return (self.mishap and self.mishap(self)) or (self.state, reward, False, False, {})


def walks(count=6, budget=2, **group):
    """The problem of `Walk`, without its transitions."""
    group = {"states": 4, "rewards": [0.5, 1.5, 2.5, 3.5], **group}
    return rb.Problem(budget=budget, group=[rb.Group(count=count, **group)])


class Valve(gymnasium.Env):
    """Is broken (0) or works (1), until it is acted on. Its spaces may begin at any number."""

    def __init__(self, arm=0, failing=0.2, first_state=0, first_action=0):
        self.arm = arm
        self.failing = failing
        self.observation_space = gymnasium.spaces.Discrete(2, start=first_state)
        self.action_space = gymnasium.spaces.Discrete(2, start=first_action)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.works = 1
        return self.observation_space.start + 1, {}

    def draw(self):
        return self.np_random.random()

    def step(self, action):
        assert action in self.action_space
        reward, lasts = self.works, self.draw() >= self.failing
        self.works = int(action > self.action_space.start or (self.works and lasts))
        return self.observation_space.start + self.works, reward, False, False, {}


def valves(**group):
    return rb.Problem(budget=1, group=[rb.Group(count=6, **{"states": 2, "rewards": [0, 1], **group})])
