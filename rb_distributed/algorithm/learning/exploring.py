"""What the learners without a model share: at some steps they select at random, which is called ε-greedy."""

from abc import ABC, abstractmethod

import numpy as np

from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import EXPLORATION, uniforms
from rb_distributed.problem.arrays import Arms

_ALL_ARMS_ALIKE = np.zeros(1, np.int64)


class EpsilonGreedy(Learner, ABC):
    """Offers its `estimates` of the indices, (k, S), except at the steps at which it explores."""

    def __init__(self, arms: Arms, seed: int) -> None:
        super().__init__(arms, seed)
        self.estimates = self.table
        self._all_tied = np.ones_like(self.estimates)
        self._everyone = np.arange(len(arms))
        self._earned = np.zeros(len(arms))

    @abstractmethod
    def exploration(self, step: int) -> float:
        """The chance ε that this step selects at random. It must be the same in every block."""

    def observe_rewards(self, states: Array, actions: Array, rewards: Array) -> None:
        self._earned = rewards

    def rewards_of(self, states: Array, actions: Array) -> Array:
        """Each arm's in this step, (k,): the problem's, or what it earned where they are learned."""
        arms = self.arms
        given = arms.rewards[arms.reward_rows, actions.astype(np.intp), states]
        return np.where(arms.learns_rewards[arms.group], self._earned, given)

    def refresh(self, step: int) -> Array:
        # Every block draws the same number, so all explore together and the tie keys pick m at random.
        explores = uniforms(self.seed, EXPLORATION, _ALL_ARMS_ALIKE, step)[0] < self.exploration(step)
        self.table = self._all_tied if explores else self.estimates
        if self.arms.final.any():
            self.table = self.table.copy()
            self.bar_what_is_not_allowed(self._everyone)
        return self._everyone
