"""The paper's policy: an arm offers the index of its state, and the m highest act."""

from dataclasses import dataclass
from typing import ClassVar

from rb_distributed.algorithm.policies.policy import Choosing, Offering, Policy, Seat
from rb_distributed.algorithm.roles.messages import Floats, Offered, Offers
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait, Traits
from rb_distributed.common.numerics.arrays import Array


@dataclass
class IndexReport(Offered):
    offers: Floats


class OfferIndices(Offering):
    def offer(self, step: int, states: Array) -> tuple[Array, Array]:
        return self.learner.offer(states)


class ChooseHighest(Choosing):
    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        budget -= offers.acting_anyway
        return self.selector.select(offers.values, budget, step, offers.arms, offers.states)


class Whittle(Policy):
    name = "whittle"
    report = IndexReport
    needs: ClassVar[Traits] = (Trait.UNIT_COSTS,)
    # With LEARNERS_TABLES, compiled play takes the place of `offer` and `choose` wherever it can.
    gives = Trait.INDICES, Trait.LEARNERS_TABLES, Trait.ANY_BUDGET

    def offering(self, setup: Setup) -> Offering:
        return OfferIndices(setup.learner())

    def choosing(self, seat: Seat) -> Choosing:
        return ChooseHighest(seat)


class Baseline(Whittle):
    """Of learners that have no model, and whose own tables may hold bids too."""

    needs = ()
