"""The two ends of a protocol that a user has written as functions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.learning.memory import Loan, Memory
from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.linked import (
    BEYOND_ANY_INDEX,
    NOTHING,
    LinkedArms,
    LinkedChannel,
    LinkedProtocol,
)
from rb_distributed.algorithm.protocols.linked_bids import BiddingChannel
from rb_distributed.algorithm.protocols.reporting import (
    Heard,
    Report,
    Reporting,
    announcement,
    functions_of,
    scores,
    speakers,
)
from rb_distributed.algorithm.protocols.reporting_probes import probes_of
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link, Offers
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.errors import InputError


class ReportingArms(LinkedArms):
    saved = "asked_at", "memory"

    def __init__(self, arms: ArmSide[ArmsEnd], network: Network, speaks: Callable[[Report], Array]) -> None:
        super().__init__(arms, network)
        count = len(arms.states)
        self.rule = speaks
        self.announced = -np.inf
        self.asked_at = np.zeros(count, np.int32)
        self.memory = Memory("protocol", count)

    def hear(self, broadcast: Array) -> None:
        if len(broadcast):
            self.announced = float(broadcast[0])

    def speaks(self, indices: Array) -> Array:
        step = self.arms.step
        if self.asked_at[0] == step:  # before a restore; a second call would write to the memory twice
            return np.zeros(len(indices), bool)
        self.asked_at[:] = step
        loan = self.memory.lend(np.arange(len(indices)))
        report = Report(
            step=step,
            index=indices.copy(),
            last_sent=self.last_sent.copy(),
            age=step - self.spoke_at,
            acted_since=self.acted_since.copy(),
            announced=self.announced,
            _memory=loan,
            _numbers=read_only(self.arms.setup.arms.numbers),
            _seed=self.arms.setup.method.seed,
        )
        speaking = speakers(self.rule, report)
        loan.give_back()
        return speaking


class ReportingChannel(LinkedChannel):
    saved = "announced", "memory"

    def __init__(
        self, setup: Setup, link: Link, counts: LinkCounts, network: Network, rules: Reporting
    ) -> None:
        super().__init__(setup, link, counts, network)
        self.rules = rules
        self.announced = -np.inf
        self.memory = Memory("protocol", setup.arms.total)

    def broadcast(self) -> Array:
        return np.array([self.announced]) if self.rules.announces else NOTHING

    def offers(self, step: int) -> Offers:
        self.listen(step)
        loan = self.memory.lend(self.setup.arms.numbers)
        ranks, announces = self.rules.ranks, self.rules.announces
        ranked = self._ranked(ranks, self._heard(step, loan)) if ranks else self.scores(step)
        if announces:
            self._announce(announcement(announces, self._heard(step, loan)))
        loan.give_back()
        return Offers(ranked)

    def _heard(self, step: int, memory: Loan) -> Heard:
        indices = np.where(self.made_at > 0, self.heard, 0.0)
        acted_since = self.turns.since(self.made_at)
        rarer_action = int(not self.usual_action)
        return Heard(step, indices, step - self.made_at, acted_since, rarer_action, self.announced, memory)

    def _ranked(self, ranks: Callable[[Heard], Array], heard: Heard) -> Array:
        has_ended = heard.index == ENDED
        given = scores(ranks, heard).clip(-BEYOND_ANY_INDEX, BEYOND_ANY_INDEX)
        ranked = np.where(has_ended, ENDED, given)
        if np.isnan(ranked).any():
            arm = np.isnan(ranked).argmax()
            raise InputError(f"protocol: ranks: returned NaN for arm {arm} at step {heard.step}")
        return ranked

    def _announce(self, number: float) -> None:
        if number != self.announced:
            self.announced = number
            self.counts.add_broadcast(numbers=1)


@dataclass(frozen=True)
class ByFunctions(LinkedProtocol):
    """Without functions, this is `gather` over a network."""

    rules: Reporting = field(default_factory=Reporting)

    @property
    def name(self) -> str:
        given = [f"{role}={name_of(function)}" for role, function in functions_of(self.rules).items()]
        return (self.rules.name or ", ".join(given)) if given else "gather"

    @property
    def changes_decisions(self) -> bool:
        return super().changes_decisions or self.rules != Reporting()

    def identity(self) -> dict[str, object]:
        return super().identity() | (
            {"reporting": list(functions)} if (functions := functions_of(self.rules)) else {}
        )

    def probes(self, arms: int, horizon: int) -> list[Probe]:
        return probes_of(self.rules, arms, horizon)

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        if self.rules.speaks is None:
            return LinkedArms(arms, self.network)
        return ReportingArms(arms, self.network, self.rules.speaks)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        if not setup.arms.counts_arms:
            return OneStepEach(BiddingChannel(setup, link, counts, self.network))
        return OneStepEach(ReportingChannel(setup, link, counts, self.network, self.rules))

    def without_functions(self) -> Self:
        return replace(self, rules=Reporting())

    def for_two_arms(self) -> Self:
        return super().for_two_arms().without_functions()
