"""The LP index: an arm bids what acting gains it at the clearing price, and the m highest bids act.

With costs it bids for each action but the first, and the budgets buy what they can (Hawkins, 2003).

Verloop (2016), and Gast, Gaujal and Yan (2023).
"""

import numpy as np

from rb_distributed.algorithm.policies.policy import Choosing, Offering, Seat
from rb_distributed.algorithm.policies.prices import Clearing, PricedArms, PricePolicy
from rb_distributed.algorithm.policies.whittle import IndexReport
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array

_GRID = 2.0**30  # bids that are equal in theory then tie, and the seeded key chooses
_MOST_FORCED = 1e4  # units of reward. The knapsack adds bids up, and a larger one would drown the others


class Bids(PricedArms):
    def offers(self, step: int, states: Array, forced: Array) -> Array:
        q = self.q_now(step, states)
        gains = (q[:, 1:] - q[:, :1]).reshape(forced.shape)
        bids = np.rint(gains * _GRID) * (self.unit / _GRID)
        if not self.setup.arms.counts_arms:
            forced = forced.clip(max=_MOST_FORCED * self.unit)
        return np.where(forced, forced, bids)


class LpIndex(PricePolicy):
    name = "lp-index"
    report = IndexReport
    gives = Trait.INDICES, Trait.ANY_BUDGET

    def offering(self, setup: Setup) -> Offering:
        return Bids(setup, self.smoothing)

    def choosing(self, seat: Seat) -> Choosing:
        return Clearing(seat, self.smoothing)
