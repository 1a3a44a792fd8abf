"""The ID policy: each arm asks for the action that its own policy draws, and a fixed order grants them.

Hong, Xie, Chen and Wang, arXiv 2402.05689 and 2502.06072. The order is a seeded shuffle, so that no group is
always last.
"""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.policies.policy import Choosing, Offering, Seat
from rb_distributed.algorithm.policies.prices import Clearing, PricedArms, PricePolicy
from rb_distributed.algorithm.roles.messages import (
    Bits,
    Bytes,
    Offered,
    OfferedAtCosts,
    Offers,
    bits_per_action,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import ID_ORDER, uniforms


@dataclass
class Requests(Offered):
    offers: Bits


@dataclass
class RequestsAtCosts(OfferedAtCosts):
    offers: Bytes


class Requesting(PricedArms):
    def offers(self, step: int, states: Array, forced: Array) -> Array:
        q = self.perturbed(self.q_now(step, states), step)
        return np.where(forced, forced > 0, q[:, 1] - self.prices[0] > q[:, 0])


class RequestingAtCosts(PricedArms):
    def offers(self, step: int, states: Array, forced: Array) -> Array:
        arms = self.setup.arms
        net = self.perturbed(self.q_now(step, states), step)
        for b, price in enumerate(self.prices / arms.cost_scales):
            net -= price * arms.costs[arms.cost_rows, b, :, states]
        net[:, 1:] += forced.reshape(len(net), -1)
        return np.asarray(net.argmax(axis=1), np.uint8)


class GrantInOrder(Clearing):
    def __init__(self, seat: Seat, smoothing: float) -> None:
        super().__init__(seat, smoothing)
        self._precedence = uniforms(self.setup.method.seed, ID_ORDER, self.selector.numbers, 0)
        self._order = np.argsort(-self._precedence, kind="stable")

    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        """An exact budget is filled from the far end of the order."""
        if purse := self.selector.purse:
            return purse.grant(offers.values, self._order, offers.states, step)
        return self.selector.select(
            np.where(offers.values, self._precedence, -self._precedence), budget, step
        )


class Id(PricePolicy):
    name = "id"
    report = Requests
    report_at_costs = RequestsAtCosts
    needs = *PricePolicy.needs, Trait.LASTING_ARMS  # or silence could mean either resting or having ended
    gives = (Trait.ANY_BUDGET,)

    def offering(self, setup: Setup) -> Offering:
        return (Requesting if setup.arms.counts_arms else RequestingAtCosts)(setup, self.smoothing)

    def choosing(self, seat: Seat) -> Choosing:
        return GrantInOrder(seat, self.smoothing)

    def reports_and_bits(self, offers: Array, actions: int) -> tuple[int, int]:
        requests = int(np.count_nonzero(offers))
        return requests, requests * bits_per_action(actions)
