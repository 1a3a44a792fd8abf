"""The LP index: an arm bids what acting gains it at the clearing price, and the m highest bids act.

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


class Bids(PricedArms):
    def offers(self, step: int, states: Array, forced: Array) -> Array:
        q = self.q_now(step, states)
        bids = np.rint((q[:, 1] - q[:, 0]) * _GRID) * (self.unit / _GRID)
        return np.where(forced, forced, bids)


class LpIndex(PricePolicy):
    name = "lp-index"
    report = IndexReport
    gives = Trait.INDICES, Trait.ANY_BUDGET

    def offering(self, setup: Setup) -> Offering:
        return Bids(setup, self.smoothing)

    def choosing(self, seat: Seat) -> Choosing:
        return Clearing(seat, self.smoothing)
