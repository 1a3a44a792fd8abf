"""The paper's policy: an arm offers the index of its state, and the m highest act."""

from dataclasses import dataclass

from rb_distributed.algorithm.policies.policy import Choosing, Offering, Policy, Seat
from rb_distributed.algorithm.roles.messages import Floats, Offered, Offers
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array


@dataclass
class IndexReport(Offered):
    offers: Floats


class OfferIndices(Offering):
    def offer(self, step: int, states: Array) -> tuple[Array, Array]:
        return self.learner.offer(states)


class ChooseHighest(Choosing):
    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        return self.selector.select(offers.values, budget - offers.acting_anyway, step, among=offers.arms)


class Whittle(Policy):
    name = "whittle"
    report = IndexReport
    gives = Trait.INDICES, Trait.LEARNERS_TABLES, Trait.ANY_BUDGET

    def offering(self, setup: Setup) -> Offering:
        return OfferIndices(setup.learner())

    def choosing(self, seat: Seat) -> Choosing:
        return ChooseHighest(seat)
