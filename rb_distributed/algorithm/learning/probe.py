"""The calls by which a learner function is tried out: a few episodes of a made-up history."""

import numpy as np

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.rewards.learner import episodic_learner
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms

_EPISODES = 1, 8, 30, 100  # the steps at which they start


class LearnerProbe(Probe):
    role = "learner"
    advice = (
        "It must treat each arm alone, as `belief.arms` numbers them, keep what it remembers in "
        "`belief.memory`, and take its randomness from `belief.sample` and `belief.uniform`"
    )

    def __init__(self, rule: IndexRule, arms: Arms, seed: int, horizon: int) -> None:
        self.arms = len(arms)
        self.function = rule
        self._arms = arms
        self._seed = seed
        self._episodes = {min(step, horizon) for step in _EPISODES}

    def play(self, own: slice, is_repeat: bool = False) -> Array:
        """A repeat makes each call twice, as happens after a recovery, and drops the first one's memory."""
        learner = episodic_learner(self._arms.part(own), self._seed, self.function)
        states, actions, rewards = (np.ascontiguousarray(column[:, own]) for column in self._history())
        tables = []
        for t in range(max(self._episodes)):
            if t + 1 in self._episodes:
                for _, belief in learner.beliefs(np.arange(len(learner.arms)), t + 1) if is_repeat else ():
                    self.function(belief)
                learner.end_episode()
                learner.refresh(t + 1)
                tables.append(learner.table.copy())
            learner.observe_rewards(states[t], actions[t], rewards[t])
            learner.observe(t + 1, states[t], actions[t, None], states[t + 1, None])
        return np.array(tables)

    def _history(self) -> tuple[Array, Array, Array]:
        """Random play on the prior's mean model, so that the arms make no move that the problem rules out."""
        generator = np.random.default_rng(0)
        steps = max(self._episodes)
        states = np.zeros((steps + 1, self.arms), np.int16)
        actions = np.zeros((steps, self.arms), np.uint8)
        for which, belief in episodic_learner(self._arms, 0, self.function).beliefs(np.arange(self.arms), 1):
            cumulative = belief.mean().cumsum(axis=-1)
            actions[:, which] = generator.integers(cumulative.shape[1], size=(steps, len(which)))
            states[0, which] = generator.integers(cumulative.shape[2], size=len(which))
            for t in range(steps):
                rows = cumulative[np.arange(len(which)), actions[t, which], states[t, which]]
                states[t + 1, which] = (rows[:, :-1] < generator.random((len(which), 1))).sum(axis=1)
        return states, actions, generator.normal(size=actions.shape)
