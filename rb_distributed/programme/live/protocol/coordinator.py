"""The coordinator of the live scheduler, and the orders that it takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.priors import pooling
from rb_distributed.algorithm.policies.policy import Seat
from rb_distributed.algorithm.protocols.protocol import Protocol
from rb_distributed.algorithm.rb_tsde import CoordinatorSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Done, Link, Reply, Request, Served
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.common.numerics.arrays import MISSING, Array, interleave
from rb_distributed.programme.live.protocol.block import (
    MESSAGES,
    Guess,
    Inspect,
    LiveBlock,
    Observed,
    Parameters,
    Rank,
    Rename,
)
from rb_distributed.programme.live.protocol.observation import Reports
from rb_distributed.programme.live.protocol.period import Period, Ranking, Updated
from rb_distributed.programme.live.protocol.prior import PRIOR_MESSAGES, centre
from rb_distributed.programme.live.protocol.surprises import PERIODS_KEPT, TALLY_SHAPE


class Review(NamedTuple):
    """What a decision is shown with."""

    surprises: Array  # the tallies of the last periods, the oldest first
    chances: Array | None  # (n, S) of each state now, where arms are seen only on visits


class LiveCoordinator(Coordinator):
    """Algorithm 1's clock and selector, in another order: what arms did is known only a period later."""

    saved = "side", "prior", "surprises"

    def __init__(self, setup: Setup, link: Link) -> None:
        self.setup = setup
        self.link = link
        # The rules need the arms' ids, and so are kept by the driver.
        selector = Selector(setup.arms.numbers, setup.at_most, setup.method.seed)
        self.side = CoordinatorSide(Seat(setup, link, selector, LinkCounts()))
        self.prior = PooledPrior(setup, link)
        self.surprises: Array = np.zeros((0, *TALLY_SHAPE), np.int64)
        self._is_open = False
        self._is_fitted = False

    def rehearse(self) -> None:
        everyone = np.ones(self.setup.arms.total, bool)
        none = np.zeros(len(everyone), np.int16)
        for step in (1, 2):
            self.decide(Period(step, 1, none, none + 1, everyone, Reports()))

    def decide(self, period: Period) -> Ranking:
        self._open()
        doubled = self._observe(period)
        new_episode = period.step > 1 and self.side.tick(1, doubled)
        self._fit_to_history()
        reports = self._ask_all(Rank(period.step, new_episode))
        if period.step >= self.prior.next_refit:
            self.prior.refit_at(period.step)
            self._centre_prior(is_first=False)
        indices = interleave([report.offers for report in reports])
        selectable = np.flatnonzero(period.selectable)
        arms, chosen = self.side.selector.rank(indices, selectable, period.budget, period.step)
        return Ranking(arms, indices[arms], chosen)

    def review(self) -> Review:
        arms = self.setup.arms
        if self.setup.observation.sees_states:
            return Review(self.surprises, None)
        replies = self._ask_all(Guess())
        return Review(self.surprises, interleave([r.chances.reshape(-1, arms.width) for r in replies]))

    def follow(self, updated: Updated) -> None:
        self._open()
        blocks = self.setup.blocks
        shares = (updated.arms % blocks == block for block in range(blocks))
        self.link.exchange([Rename(updated.arms[own], updated.states[own].ravel()) for own in shares])

    def inspect(self, arm: int) -> Parameters:
        self._open()
        self._fit_to_history()
        return self._ask_all(Inspect(arm))[arm % self.setup.blocks]

    def restore(self, arrays: Mapping[str, Array]) -> None:
        self.surprises = np.array(arrays.get("surprises", self.surprises))  # its number of rows changes
        super().restore(arrays)

    def _open(self) -> None:
        """Before the first request since a start or a restore, bring the blocks up to date."""
        if not self._is_open:
            self.prior.send()
            self._ask_all(Open[Done](self.side.clock.step))
            self._is_open = True

    def _ask_all(self, request: Request[Served, Reply]) -> list[Reply]:
        return self.link.exchange([request] * self.setup.blocks)

    def _observe(self, period: Period) -> bool:
        """Tell each block what happened to its arms. Returns whether a count doubled."""
        blocks = self.setup.blocks
        actions = period.last_actions
        is_read = period.states != MISSING
        active = int(np.count_nonzero(is_read & (actions == 1)))
        passive = int(np.count_nonzero(is_read)) - active
        if not period.observation.sees_states:
            # A pair starts with an earlier visit, which may count as either.
            passive = active
        replies = self.link.exchange(
            [
                Observed(period.skipped, passive, active, actions[b::blocks], period.states[b::blocks])
                for b in range(blocks)
            ]
        )
        tally = np.sum([reply.surprises for reply in replies], axis=0).reshape(1, *TALLY_SHAPE)
        if self.setup.method.pooled and period.step == 1:
            tally[:] = 0  # what was expected depends on whether a look has had the prior fitted already
        self.surprises = np.concatenate([self.surprises, tally])[-PERIODS_KEPT:]
        self._is_fitted = False
        return any(reply.doubled for reply in replies)

    def _fit_to_history(self) -> None:
        """At the first step the only counts are a history's, so fitting again changes nothing."""
        if self.setup.method.pooled and self.side.clock.step == 1 and not self._is_fitted:
            self.prior.refit_from_scratch()
            self._centre_prior(is_first=True)
            self.prior.next_refit = pooling.next_refit(1)
            self._is_fitted = True

    def _centre_prior(self, is_first: bool) -> None:
        if self.setup.observation.has_gaps:
            centre(self.prior, is_first)


@dataclass
class Decide:
    period: Period

    def __call__(self, coordinator: LiveCoordinator) -> Ranking:
        return coordinator.decide(self.period)


@dataclass
class DecideAndReview:
    period: Period

    def __call__(self, coordinator: LiveCoordinator) -> tuple[Ranking, Review]:
        return coordinator.decide(self.period), coordinator.review()


@dataclass
class Follow:
    updated: Updated

    def __call__(self, coordinator: LiveCoordinator) -> None:
        coordinator.follow(self.updated)


@dataclass
class Describe:
    arm: int

    def __call__(self, coordinator: LiveCoordinator) -> Parameters:
        return coordinator.inspect(self.arm)


@dataclass(frozen=True)
class Live(Protocol[LiveCoordinator]):
    observation: Reports

    name = "live"
    messages = *MESSAGES, *PRIOR_MESSAGES
    blocks_simulate = False

    def block(self, setup: Setup) -> LiveBlock:
        return LiveBlock(setup, self.observation)

    def coordinator(self, setup: Setup, link: Link) -> LiveCoordinator:
        return LiveCoordinator(setup, link)
