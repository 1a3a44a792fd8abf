"""The paper's protocol: at every step each arm sends its offer, and is sent its action."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from rb_distributed.algorithm.episodes import any_doubles, doubles_type
from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.protocols.by_functions import ByFunctions
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.ends import ArmsEnd, Channel
from rb_distributed.algorithm.roles.links import STATE_BITS, LinkCounts
from rb_distributed.algorithm.roles.messages import (
    Bits,
    Link,
    Message,
    Offered,
    OfferedAtCosts,
    Offers,
    Outcome,
    Request,
    as_bits,
    bits_per_action,
    from_bits,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array, interleave


class GatherArms(ArmsEnd):
    def __init__(self, arms: ArmSide[ArmsEnd]) -> None:
        self.arms = arms

    def report(self, points: int) -> Offered:
        offers, doubles = self.arms.offer()
        setup = self.arms.setup
        doubles = doubles if setup.method.doubling == "global" else doubles[:0]
        if setup.arms.counts_arms:
            return self.arms.policy.report(points, doubles, offers)
        states = self.arms.states if setup.arms.costs_go_by_state else self.arms.states[:0]
        return self.arms.policy.report_at_costs(points, doubles.view(np.uint8), offers.ravel(), states)


@dataclass
class Actions(Request[ArmSide[ArmsEnd], Offered]):
    """What to do at `step`, and whether the step after it starts an episode."""

    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: ArmSide[ArmsEnd]) -> Message:
        return block.act(self.step, from_bits(self.actions, block.setup.arms.actions), self.new_episode)


class GatherChannel(Channel):
    _reports: list[Offered]
    _actions: Array

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts) -> None:
        super().__init__(setup, link, counts)
        self._policy = policy_of(setup.method)
        self._count = setup.arms.actions

    def open(self, step: int) -> None:
        self._reports = self.link.exchange([Open[Offered](step)] * self.setup.blocks)

    def offers(self, step: int) -> Offers:
        offers = interleave([report.offers for report in self._reports])
        self.counts.add_offers(*self._policy.reports_and_bits(offers, self._count))
        return Offers(offers)

    def assign(self, step: int, actions: Array) -> bool:
        self._actions = actions
        return any_doubles(interleave([report.doubles for report in self._reports]), actions)

    def command(self, step: int, new_episode: bool) -> Callable[[], Outcome]:
        blocks = self.setup.blocks
        self.counts.add_commands(len(self._actions), lost=0, bits_each=bits_per_action(self._count))
        shares = (as_bits(self._actions[block::blocks], self._count) for block in range(blocks))
        requests = [Actions(step, new_episode, share) for share in shares]
        return partial(self._receive, self.link.post(requests))

    def _receive(self, fetch: Callable[[], list[Offered]]) -> Outcome:
        self._reports = fetch()
        return Outcome(sum(report.points for report in self._reports), self._actions)


class GatherAtCosts(GatherChannel):
    """An arm's offer may be several numbers, and its state comes with it where costs go by that."""

    def offers(self, step: int) -> Offers:
        reports = cast(list[OfferedAtCosts], self._reports)
        arms = self.setup.arms
        each = sum(report.offers.size for report in reports) // len(arms)
        offers = interleave(
            [report.offers.reshape(-1, each) if each > 1 else report.offers for report in reports]
        )
        speaking, bits = self._policy.reports_and_bits(offers, self._count)
        self.counts.add_offers(speaking, bits + speaking * STATE_BITS * arms.costs_go_by_state)
        return Offers(offers, states=interleave([report.states for report in reports]))

    def assign(self, step: int, actions: Array) -> bool:
        self._actions = actions
        kind = doubles_type(self._count)
        return any_doubles(interleave([report.doubles.view(kind) for report in self._reports]), actions)


def gather_channel(setup: Setup, link: Link, counts: LinkCounts) -> GatherChannel:
    return (GatherChannel if setup.arms.counts_arms else GatherAtCosts)(setup, link, counts)


class Gather(SimulationProtocol):
    name = "gather"
    messages = (Actions,)

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return GatherArms(arms)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return OneStepEach(gather_channel(setup, link, counts))

    def over(self, network: Network) -> SimulationProtocol:
        return ByFunctions(network)
