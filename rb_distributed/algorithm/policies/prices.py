"""What the policies by prices share: at each episode, the prices at which the arms spend just the budget.

The coordinator quotes prices, and the blocks reply with sums. docs/policies.md describes the method.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.planning.prices.noise import perturbed
from rb_distributed.algorithm.planning.prices.planner import Models, Planner, Values, heat_of
from rb_distributed.algorithm.planning.prices.search import Market
from rb_distributed.algorithm.planning.prices.sums import Sums
from rb_distributed.algorithm.planning.whittle import MULTICHAIN_DISCOUNT
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.policies.models import (
    ArmModels,
    LearnedModels,
    TrueModels,
    bids_by_state,
    own_models,
    reward_scales,
)
from rb_distributed.algorithm.policies.policy import Offering, OfferingBlock, Policy, Seat
from rb_distributed.algorithm.policies.whittle import ChooseHighest
from rb_distributed.algorithm.roles.messages import Floats, Integers, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait, Traits
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_REWARD, MAX_STATES_WITH_PRICES
from rb_distributed.problem.arrays import by_group
from rb_distributed.problem.model import Problem
from rb_distributed.problem.scales import finest

_MOST_ROUNDS = 100
_TOLERANCE = 0.02  # times √n, which is about how much n arms' spending varies from step to step
_LEAST_REACH = 4  # of a search's first step, times the smoothing
_REACH_PER_MOVE = 16  # as learning moves the prices about as far in one episode as in the last


def discount_of(setup: Setup) -> float:
    """The long run is a discount near 1, which also serves arms that are multichain."""
    return min(setup.arms.discount, MULTICHAIN_DISCOUNT)


def bids_at(setup: Setup, transitions: Array, rewards: Array, terms: Array) -> Array:
    """Those of all arms in all states, with these models and each arm's row of `PricedArms.terms`."""
    arms = setup.arms
    policy = policy_of(setup.method)
    assert isinstance(policy, PricePolicy)
    bids = np.empty((len(arms), arms.width, arms.actions - 1))
    distinct, of_arm = np.unique(terms, axis=0, return_inverse=True)  # only shards differ
    for row, which in by_group(of_arm.ravel()).items():
        unit, prices = distinct[row, 0], distinct[row, 1:].copy()
        models = own_models(arms, which, transitions[which], rewards[which])
        q = Planner(models, discount_of(setup), unit, policy.smoothing).values(prices).q
        bids[which] = bids_by_state(q, models.is_allowed, unit)
    return bids.reshape(len(arms), arms.width, *arms.bid_shape)


class PricedArms(Offering):
    """Each arm knows its values at the last prices that were quoted."""

    saved: ClassVar[tuple[str, ...]] = "models", "terms", "is_priced"

    def __init__(self, setup: Setup, smoothing: float) -> None:
        count = len(setup.arms)
        self.setup = setup
        self.smoothing = smoothing
        self.models: ArmModels = (
            TrueModels(setup) if setup.method.kind.sees_truth else LearnedModels(setup, self._appraise)
        )
        super().__init__(self.models.learner)
        self._scales = reward_scales(setup.arms)
        # All arms hold the same, but a snapshot has a row for each.
        self.terms = np.tile(
            [finest(self._scales), *np.zeros(len(setup.budgets))], (count, 1)
        )  # the unit, and the prices
        self.is_priced = np.zeros(count, bool)
        shape = len(self.models.is_new), *setup.arms.rewards.shape[1:]
        self._values = Values(np.empty(shape), np.empty(shape[::2]))

    @property
    def unit(self) -> float:
        return float(self.terms[0, 0])

    @property
    def prices(self) -> Array:
        return self.terms[0, 1:].copy()

    def end_episode(self) -> None:
        super().end_episode()
        self.is_priced.fill(False)

    def is_ready(self, step: int) -> bool:
        return bool(self.is_priced[0])

    def demand(self, terms: Array, states: Array) -> Array:
        """The arms' sums at these terms, which hold until the next."""
        if self.models.is_new.any() or terms[0] != self.unit:
            vars(self).pop("planner", None)
        self.terms[:] = terms
        self.is_priced.fill(True)
        self.models.is_new.fill(False)
        cases, _ = self.planner.cases(self.models.kind_of_arm, states, np.ones(len(states), np.int64))
        sums, self._values = self.planner.long_run(self.prices, cases)
        return sums

    def values(self) -> Values:
        """Those arms are solved first that have sampled since the last quote, or all after a restore."""
        if self.models.is_new.any():
            (kinds,) = self.models.is_new.nonzero()
            self._values.q[kinds], self._values.values[kinds] = self._solved(self.models.of(kinds))
            self.models.is_new.fill(False)
            vars(self).pop("planner", None)
        return self._values

    @cached_property
    def planner(self) -> Planner:
        return self._planner_of(self.models.of())

    def offer(self, step: int, states: Array) -> tuple[Array, Array]:
        forced, doubles = self.learner.offer(states)
        return self.offers(step, states, np.where(np.abs(forced) >= MAX_REWARD, forced, 0.0)), doubles

    @abstractmethod
    def offers(self, step: int, states: Array, forced: Array) -> Array:
        """`forced` is 0 but for arms that have ended, or that must try an action to learn its reward."""

    def q_now(self, step: int, states: Array) -> Array:
        """Each arm's Q (A,) in its state, before this step's charge."""
        return np.asarray(self.values().q[self.models.kind_of_arm, :, states])

    def perturbed(self, q: Array, step: int) -> Array:
        """So that the best action at some prices is a draw from the arm's policy at those."""
        arms = self.setup.arms
        heat = heat_of(self._scales, self.unit, self.smoothing)[arms.group]
        return perturbed(q, heat, self.setup.method.seed, read_only(arms.numbers), step)

    def arrays(self) -> dict[str, Array]:
        """With costs the oracle has no indices to show, so its table is saved with its bids."""
        arms = self.setup.arms
        if arms.counts_arms or not self.setup.method.kind.sees_truth or self.models.is_new.any():
            return super().arrays()
        table = self.learner.table
        bids = bids_by_state(self._values.q, self.planner.is_allowed, self.unit)[self.models.kind_of_arm]
        return super().arrays() | {"table": np.where(table > -np.inf, bids.reshape(table.shape), table)}

    def _planner_of(self, models: Models) -> Planner:
        return Planner(models, discount_of(self.setup), self.unit, self.smoothing)

    def _solved(self, models: Models) -> Values:
        return self._planner_of(models).values(self.prices)

    def _appraise(self, models: Models) -> Array:
        exists = models.is_allowed[:, 0]
        values = np.where(exists, self._solved(models).values, 0).cumsum(axis=1)[:, -1] / exists.sum(axis=1)
        return np.asarray((1 - discount_of(self.setup)) * values + models.highest_rewards() / self.unit)


@dataclass
class Demand(Message):
    """The value, spending and curvature of `planning/prices/sums.py`."""

    sums: Integers


@dataclass
class Quote(Request[OfferingBlock[PricedArms], Demand]):
    """The unit of reward, and then a price in it for each budget."""

    terms: Floats

    def serve(self, block: OfferingBlock[PricedArms]) -> Demand:
        started = perf_counter()
        sums = block.offering.demand(self.terms, block.states)
        block.stopwatch.charge("sampling", started)
        return Demand(sums)


@dataclass
class Span(Message):
    """The widest that any arm's rewards are apart."""

    span: Floats


@dataclass
class AskSpan(Request[OfferingBlock[PricedArms], Span]):
    def serve(self, block: OfferingBlock[PricedArms]) -> Span:
        return Span(np.array([block.offering.models.of().widest_span()]))


class Clearing(ChooseHighest):
    """Finds the prices anew at each episode, from the last ones."""

    saved: ClassVar[tuple[str, ...]] = "unit", "prices", "last_move"

    def __init__(self, seat: Seat, smoothing: float) -> None:
        super().__init__(seat)
        setup = seat.setup
        self.smoothing = smoothing
        self.budgets = setup.budgets / setup.arms.cost_scales / setup.shards
        # Where arms end, too few may be left to spend the budget.
        self.lowest = 0.0 if setup.at_most or setup.arms.final.any() else -np.inf
        self.unit = finest(reward_scales(setup.arms))
        self.prices = np.zeros(len(self.budgets))
        self.last_move = 1 / _REACH_PER_MOVE  # the first step may span the rewards

    def confer(self, clock: EpisodeClock) -> bool:
        if clock.step != clock.episode_start:
            return False
        if self.setup.arms.learns_rewards.any():
            unit = self._widest_span() or self.unit
            self.prices *= self.unit / unit
            self.unit = unit
        market = self.market(self._quote, self.budgets, _TOLERANCE)
        reach = max(_LEAST_REACH * self.smoothing, _REACH_PER_MOVE * self.last_move)
        found = market.search(self.prices, reach, _MOST_ROUNDS).prices
        self.last_move = float(np.abs(found - self.prices).max())
        self.prices = found
        market.end_at(self.prices)
        return True

    def market(self, ask: Callable[[Array], Sums], budgets: Array, tolerance: float) -> Market:
        arms = self.setup.arms
        # Costs count in shares of the greatest, beside which a whole budget may be small.
        usual_spending = (
            len(arms)
            if arms.counts_arms
            else min(len(arms), self.budgets[self.budgets > 0].min(initial=np.inf))
        )
        return Market(ask, budgets, self.lowest, tolerance * math.sqrt(usual_spending))

    def _quote(self, prices: Array) -> Sums:
        replies = self.ask_all(Quote(np.array([self.unit, *prices])))
        arms = len(self.setup.arms)
        sums = Sums.of([reply.sums for reply in replies], len(prices))
        self.counts.add_round(
            arms, asked=1 + len(prices), answered=arms * (1 + len(prices) + len(sums.curvature))
        )
        return sums

    def _widest_span(self) -> float:
        arms = len(self.setup.arms)
        self.counts.add_round(arms, asked=0, answered=arms)
        return max(float(reply.span[0]) for reply in self.ask_all(AskSpan()))


@dataclass(frozen=True)
class PricePolicy(Policy):
    smoothing: float

    messages: ClassVar[tuple[type[Message], ...]] = Quote, Demand, AskSpan, Span
    needs: ClassVar[Traits] = Trait.MODELS, Trait.SEEN_STATES
    confers = True

    def bytes_per_arm(self, width: int, method: Method) -> int:
        """A model and its two copies in a snapshot, and rewards, costs and values."""
        return 48 * width**2 * method.kind.has_posterior + 160 * width

    def check(self, problem: Problem) -> None:
        if problem.width > MAX_STATES_WITH_PRICES:
            raise InputError(
                f"policy: {self.name} plans for arms of at most {MAX_STATES_WITH_PRICES} states, and these "
                f"have {problem.width:,}{'; use whittle' if problem.counts_arms else ''}"
            )
