"""The two sides for states that are observed outside, not simulated.

It takes two round trips per decision: whether a count doubled is known only after the observation,
since the caller may have acted otherwise than recommended. The decisions are those of a simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.learning.priors import pooling
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.protocol.seam.block import ArmBlock, Open
from rb_distributed.protocol.seam.coordinator import Coordinator
from rb_distributed.protocol.seam.messages import Counts, Done, Floats, Message, Request, States
from rb_distributed.protocol.seam.setup import Setup, interleave
from rb_distributed.protocol.seam.sides import Sides
from rb_distributed.protocol.ways.gather import Indices
from rb_distributed.selection.ranking import best_first


class Period(NamedTuple):
    """What a decision is made from. The arrays cover all arms so far, (n,)."""

    step: int
    budget: int
    states: Array
    last_actions: Array  # MISSING where it is not known
    eligible: Array
    skipped: int = 0  # periods that passed without a decision, since the last one or the history

    @property
    def selectable(self) -> Array:
        """Which arms are present and eligible."""
        return np.asarray(self.eligible & (self.states != MISSING))

    def of_arms(self, which: Array) -> "Period":
        return self._replace(
            states=self.states[which], last_actions=self.last_actions[which], eligible=self.eligible[which]
        )


class Ranking(NamedTuple):
    """The eligible arms that were observed, best first. The first `chosen` are to be activated."""

    arms: Array
    indices: Array
    chosen: int


class LiveBlock(ArmBlock[Done]):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, np.full(len(setup.arms), MISSING, np.int16))

    def open(self) -> Done:
        return Done()


@dataclass
class Doubled(Message):
    doubled: bool


@dataclass
class Observed(Request[LiveBlock, Doubled]):
    """The actions taken in the last period and the states now."""

    skipped: int
    actions: States
    states: States

    def serve(self, block: LiveBlock) -> Doubled:
        before = block.states
        block.states = self.states
        return Doubled(
            block.learner.observe_period(block.step, before, self.actions, self.states, self.skipped)
        )


@dataclass
class Rank(Request[LiveBlock, Indices]):
    """Here `new_episode` is about `step` itself."""

    step: int
    new_episode: bool

    def serve(self, block: LiveBlock) -> Indices:
        block.step = self.step
        if self.new_episode:
            block.learner.end_episode()
        block.refresh()
        return Indices(0, *block.learner.offer(np.maximum(block.states, 0)))


@dataclass
class Parameters(Message):
    counts: Counts
    parameters: Floats


@dataclass
class Inspect(Request[LiveBlock, Parameters]):
    arm: int

    def serve(self, block: LiveBlock) -> Parameters:
        position = np.flatnonzero(block.setup.arms.numbers == self.arm)
        if not len(position):
            return Parameters(np.empty(0), np.empty(0))
        ((_, belief),) = block.episodic.beliefs(position, block.step)
        size = belief.rewards.shape[-1]
        counts = block.learner.arrays()["counts"][position, :, :size, :size]
        return Parameters(counts.ravel(), belief.parameters().ravel())


class LiveCoordinator(Coordinator):
    _is_fitted = False

    def begin(self) -> None:
        opening: Open[Done] = Open(self.clock.step)
        self.ask_all(opening)

    def rehearse(self) -> None:
        everyone = np.ones(self.setup.arms.total, bool)
        for step in (1, 2):
            self.decide(Period(step, 1, np.zeros(len(everyone), np.int16), everyone, everyone))

    def decide(self, period: Period) -> Ranking:
        self.open()
        doubled = self._observe(period)
        new_episode = period.step > 1 and self.tick(1, doubled)
        self._fit_to_history()
        offers = self.ask_all(Rank(period.step, new_episode))
        if period.step >= self.next_refit:
            self.refit_prior()
        return self._rank(period, interleave([offer.indices for offer in offers]))

    def _observe(self, period: Period) -> bool:
        """Tell each block what happened to its arms. Returns whether a count doubled."""
        blocks = self.setup.blocks
        observations = [
            Observed(period.skipped, period.last_actions[b::blocks], period.states[b::blocks])
            for b in range(blocks)
        ]
        self._is_fitted = False
        return any(reply.doubled for reply in self.link.exchange(observations))

    def _rank(self, period: Period, indices: Array) -> Ranking:
        candidates = np.flatnonzero(period.selectable)
        arms = candidates[best_first(indices[candidates], candidates, self.method.seed, period.step)]
        worthwhile = np.count_nonzero(indices[arms] > 0) if self.setup.at_most else len(arms)
        return Ranking(arms, indices[arms], min(period.budget, int(worthwhile)))

    def inspect(self, arm: int) -> Parameters:
        self.open()
        self._fit_to_history()
        return self.ask_all(Inspect(arm))[arm % self.setup.blocks]

    def _fit_to_history(self) -> None:
        """At the first step the only counts are a history's, so fitting again changes nothing."""
        if self.method.pooled and self.clock.step == 1 and not self._is_fitted:
            self.prior.refit_from_scratch(self.link, self.timing)
            self.next_refit = pooling.next_refit(1)
            self._is_fitted = True


@dataclass
class Decide:
    """With Describe, the orders that the live scheduler gives its engine."""

    period: Period

    def __call__(self, coordinator: LiveCoordinator) -> Ranking:
        return coordinator.decide(self.period)


@dataclass
class Describe:
    arm: int

    def __call__(self, coordinator: LiveCoordinator) -> Parameters:
        return coordinator.inspect(self.arm)


_MESSAGES = Observed, Doubled, Rank, Indices, Inspect, Parameters
OBSERVED = Sides(LiveBlock, LiveCoordinator, _MESSAGES, blocks_simulate=False)
