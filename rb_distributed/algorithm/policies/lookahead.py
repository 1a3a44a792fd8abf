"""Looking ahead: at every step, a price for each of the next H, at which the arms' plans meet the budget.

Arms then bid as under the LP index. This is LP-update (Gast and Narasimha, arXiv 2410.06307), solved among
the arms.
"""

from dataclasses import dataclass
from time import perf_counter
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.planning.prices.sums import Sums
from rb_distributed.algorithm.planning.prices.tile import Cases
from rb_distributed.algorithm.policies.lp_index import Bids
from rb_distributed.algorithm.policies.policy import Choosing, Offering, OfferingBlock, Seat
from rb_distributed.algorithm.policies.prices import Clearing, Demand, PricePolicy, discount_of
from rb_distributed.algorithm.policies.whittle import IndexReport
from rb_distributed.algorithm.roles.messages import Floats, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import CURVATURE, uniforms

_ARMS_FOR_CURVATURE = 64  # with fewer, more rounds cost what they save
_TOLERANCE = 0.03  # times √n
_FIRST_REACH = 10  # times the smoothing


def curvature_weights(setup: Setup) -> Array:
    """The arms that each stands for. The curvature costs H times the rest, so few are asked for it.

    Arms that are known to be alike share their plans, and so all count.
    """
    arms = setup.arms
    stride = max(arms.total // setup.shards // _ARMS_FOR_CURVATURE, 1)
    is_asked = uniforms(setup.method.seed, CURVATURE, arms.numbers.copy(), 0) * stride < 1
    return np.where(arms.are_alike[arms.group] & setup.method.kind.sees_truth, 1, is_asked * stride)


class PlannedBids(Bids):
    _cases: tuple[Cases, Array]
    _q: Array  # by case, at the last prices

    def __init__(self, setup: Setup, smoothing: float) -> None:
        super().__init__(setup, smoothing)
        self._weights = curvature_weights(setup)
        self._planned_at = 0

    def is_ready(self, step: int) -> bool:
        return self._planned_at == step

    def plan(self, step: int, prices: Array, states: Array) -> Array:
        last_values = self.values().values
        if self._planned_at != step:
            self._cases = self.planner.cases(self.models.kind_of_arm, states, self._weights)
            self._planned_at = step
        by_step = prices.reshape(-1, len(self.prices))
        sums, self._q = self.planner.ahead(by_step, self._cases[0], last_values)
        return sums

    def q_now(self, step: int, states: Array) -> Array:
        """With noise, so that the highest bids are a draw from the plan, and not all those of one state."""
        return self.perturbed(self._q.take(self._cases[1], axis=0), step)


@dataclass
class QuoteAhead(Request[OfferingBlock[PlannedBids], Demand]):
    """The prices of the next H steps, step after step."""

    prices: Floats

    def serve(self, block: OfferingBlock[PlannedBids]) -> Demand:
        started = perf_counter()
        sums = block.offering.plan(block.step, self.prices, block.states)
        block.stopwatch.charge("sampling", started)
        return Demand(sums)


class PricesAhead(Clearing):
    """Each step's search starts from the last one's prices, moved up by a step."""

    saved: ClassVar[tuple[str, ...]] = ("surcharges",)

    def __init__(self, seat: Seat, policy: "Lookahead") -> None:
        super().__init__(seat, policy.smoothing)
        self.rounds = policy.rounds
        self.surcharges = np.zeros((policy.steps, len(self.budgets)))  # on top of the clearing prices
        discounts = np.cumprod([1.0] + [discount_of(self.setup)] * (policy.steps - 1))
        self._market = self.market(self._quote_ahead, np.outer(discounts, self.budgets).ravel(), _TOLERANCE)
        self._arms_for_curvature = int(np.count_nonzero(curvature_weights(self.setup)))

    def confer(self, clock: EpisodeClock) -> bool:
        super().confer(clock)
        flat = np.tile(self.prices, len(self.surcharges))
        start = np.maximum(flat + self.surcharges.ravel(), self.lowest)
        best = self._market.search(start, _FIRST_REACH * self.smoothing, self.rounds)
        # Unsettled prices can be worse than none. At the clearing prices the arms' values add up to 0.
        is_worse = best.miss > self._market.tolerance and best.dual > self._market.cost(flat)
        prices = flat if is_worse else best.prices
        self._market.end_at(prices)
        self.surcharges[:-1] = (prices - flat).reshape(self.surcharges.shape)[1:]
        return True

    def _quote_ahead(self, prices: Array) -> Sums:
        sums = Sums.of([reply.sums for reply in self.ask_all(QuoteAhead(prices))], len(prices))
        arms = len(self.setup.arms)
        answered = arms * (1 + len(prices)) + self._arms_for_curvature * len(sums.curvature)
        self.counts.add_round(arms, len(prices), answered)
        return sums


@dataclass(frozen=True)
class Lookahead(PricePolicy):
    steps: int
    rounds: int

    name = "lookahead"
    report = IndexReport
    messages = *PricePolicy.messages, QuoteAhead
    gives = Trait.INDICES, Trait.ANY_BUDGET

    def offering(self, setup: Setup) -> Offering:
        return PlannedBids(setup, self.smoothing)

    def choosing(self, seat: Seat) -> Choosing:
        return PricesAhead(seat, self)
