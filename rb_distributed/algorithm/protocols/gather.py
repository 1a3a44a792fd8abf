"""The paper's protocol: at every step each arm sends its offer, and is sent its action."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rb_distributed.algorithm.episodes import any_doubles
from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.reporting import ByFunctions
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.ends import ArmsEnd, Channel
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Bits, Link, Message, Offered, Offers, Outcome, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array, interleave


class GatherArms(ArmsEnd):
    def __init__(self, arms: ArmSide[ArmsEnd]) -> None:
        self.arms = arms

    def report(self, points: int) -> Offered:
        offers, doubles = self.arms.offer()
        is_heeded = self.arms.setup.method.doubling == "global"
        return self.arms.policy.report(points, doubles if is_heeded else doubles[:0], offers)


@dataclass
class Actions(Request[ArmSide[ArmsEnd], Offered]):
    """What to do at `step`, and whether the step after it starts an episode."""

    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: ArmSide[ArmsEnd]) -> Message:
        return block.act(self.step, self.actions, self.new_episode)


class GatherChannel(Channel):
    _reports: list[Offered]
    _actions: Array

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts) -> None:
        super().__init__(setup, link, counts)
        self._policy = policy_of(setup.method)

    def open(self, step: int) -> None:
        self._reports = self.link.exchange([Open[Offered](step)] * self.setup.blocks)

    def offers(self, step: int) -> Offers:
        offers = interleave([report.offers for report in self._reports])
        self.counts.add_offers(*self._policy.reports_and_bits(offers))
        return Offers(offers)

    def assign(self, step: int, actions: Array) -> bool:
        self._actions = actions
        return any_doubles(interleave([report.doubles for report in self._reports]), actions)

    def command(self, step: int, new_episode: bool) -> Callable[[], Outcome]:
        blocks = self.setup.blocks
        self.counts.add_commands(len(self._actions), lost=0)
        requests = [Actions(step, new_episode, self._actions[block::blocks]) for block in range(blocks)]
        return partial(self._receive, self.link.post(requests))

    def _receive(self, fetch: Callable[[], list[Offered]]) -> Outcome:
        self._reports = fetch()
        return Outcome(sum(report.points for report in self._reports), self._actions)


class Gather(SimulationProtocol):
    name = "gather"
    messages = (Actions,)

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return GatherArms(arms)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return OneStepEach(GatherChannel(setup, link, counts))

    def over(self, network: Network) -> SimulationProtocol:
        return ByFunctions(network)
