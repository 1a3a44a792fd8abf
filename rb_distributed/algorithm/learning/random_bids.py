"""Random play where actions have costs."""

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED, Learner
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import EXPLORATION, uniforms
from rb_distributed.problem.arrays import Arms

_FOR_A_FREE_ACTION = 1e-6


class RandomBids(Learner):
    """At each step an arm draws one of its later actions, and bids its cost, so that luck alone chooses."""

    saved = ("table",)

    def __init__(self, arms: Arms, seed: int) -> None:
        super().__init__(arms, seed)
        shares = (arms.costs / arms.cost_scales[:, None, None]).sum(axis=1)
        bids = np.where(shares > 0, shares, _FOR_A_FREE_ACTION)[arms.cost_rows]
        self.table[:] = bids[:, 1:].swapaxes(1, 2).reshape(self.table.shape)
        self.bar_what_is_not_allowed(np.arange(len(arms)))
        self._choices = arms.has_action[:, 1:].sum(axis=-1)[arms.group]
        self._drawn = np.zeros(len(arms), int)

    def refresh(self, step: int) -> Array:
        self._drawn = (uniforms(self.seed, EXPLORATION, self.arms.numbers, step) * self._choices).astype(int)
        return super().refresh(step)

    def offer(self, states: Array) -> tuple[Array, Array]:
        bids, doubles = super().offer(states)
        is_drawn = self._drawn[:, None] == np.arange(self.arms.actions - 1)
        return np.where(is_drawn.reshape(bids.shape), bids, ENDED), doubles
