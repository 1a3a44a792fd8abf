"""Algorithm 1 with a link for every arm: arms may stay silent, and what they say may be late, lost or coarse.

The blocks send the reports of the arms that speak, and the coordinator puts them through the network's model.
docs/network.md gives the order of events in a step. Beside the reports, a block tells the model what it needs
to know what its arms really did; no decision looks at that.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.links import Uplink, as_sent, lost_commands
from rb_distributed.algorithm.network.settings import EXACT_BITS, Network, identity_of, longest_delay
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.turns import Turns
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.coordinator import SelectingCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bits, Floats, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array, fill_from, interleave
from rb_distributed.errors import InputError
from rb_distributed.problem.model import Problem

_MOST_AHEAD = 64  # round trips that are not waited for
_BYTES_UNDER_WAY = 24  # of a report, with its copy in a snapshot
BEYOND_ANY_INDEX = 1e150
NOTHING: Array = np.empty(0)


def usual_action(setup: Setup) -> bool:
    """The commoner of the two, which an arm takes unless it is told otherwise."""
    return 2 * setup.budget > setup.arms.total


@dataclass
class Reports(Message):
    """Which arms speak, and their indices. The other fields are for the network's model."""

    points: int
    speaking: Bits
    indices: Floats
    passive_doubles: Bits
    active_doubles: Bits
    ended: Bits


class LinkedArms(ArmSide):
    """Arms that all speak at every step, unless a subclass says which do."""

    def __init__(self, setup: Setup, network: Network) -> None:
        super().__init__(setup)
        self.network = network
        self.scale = float(setup.arms.fine_spans.max()) or 1.0
        self.usual_action = usual_action(setup)
        count = len(self.states)
        self.last_sent = np.full(count, -np.inf)
        self.spoke_at = np.zeros(count, np.int32)
        self.acted_since = np.zeros(count, bool)  # whether it took the rarer action since it spoke

    def speaks(self, indices: Array) -> Array:
        """Which arms would report these indices, which are already as coarse as the network makes them."""
        return np.ones(len(indices), bool)

    def hear(self, broadcast: Array) -> None:
        """Take in what a subclass's coordinator tells all arms."""

    def open(self) -> Reports:
        return self.reports(points=0)

    def reports(self, points: int) -> Reports:
        """An arm speaks once a step at most, so asking again, as after a restore, repeats nothing."""
        everything = self.report(points)
        indices = as_sent(self.network, everything.indices, self.scale)
        self.ended = indices == ENDED
        speaking = self.spoke_at < self.step
        speaking &= self.speaks(indices) if self.step <= self.setup.horizon else False
        (speakers,) = speaking.nonzero()
        self.last_sent[speakers] = sent = indices[speakers]
        self.spoke_at[speakers] = self.step
        self.acted_since &= ~speaking
        doubles = everything.doubles
        return Reports(points, speaking, sent, (doubles & 1) > 0, (doubles & 2) > 0, self.ended)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.own_arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        fill_from(saved, self.own_arrays())

    def own_arrays(self) -> dict[str, Array]:
        return {"last_sent": self.last_sent, "spoke_at": self.spoke_at, "acted_since": self.acted_since}


@dataclass
class Commands(Request[LinkedArms, Reports]):
    """The actions, as far as the commands have arrived. `broadcast` holds from the next step on."""

    step: int
    new_episode: bool
    actions: Bits
    broadcast: Floats

    def serve(self, block: LinkedArms) -> Reports:
        actions = self.actions & ~block.ended  # the coordinator may not have heard of that
        block.acted_since |= actions != block.usual_action
        block.hear(self.broadcast)
        return block.reports(block.act(self.step, actions, self.new_episode))


@dataclass
class Listen(Request[LinkedArms, Reports]):
    """Tells all arms something, and asks for the reports of `step` that have not been made yet."""

    step: int
    broadcast: Floats

    def serve(self, block: LinkedArms) -> Reports:
        block.hear(self.broadcast)
        return Open[Reports](self.step).serve(block)


class _UnderWay(NamedTuple):
    """A step whose commands have been sent."""

    actions: Array
    was_signalled: bool  # of a doubling, for the step after it
    fetch: Callable[[], list[Reports]]


class LinkedCoordinator(SelectingCoordinator):
    """Decides from what has arrived. If no report can arrive within d steps, it runs d round trips ahead."""

    def __init__(self, setup: Setup, link: Link, network: Network) -> None:
        super().__init__(setup, link)
        arms = setup.arms.total
        self.network = network
        self.is_perfect = network == Network()
        self.ahead = min(int(np.min(network.delay)), _MOST_AHEAD)
        self.usual_action = usual_action(setup)
        self.back_of_the_line = BEYOND_ANY_INDEX if self.usual_action else -BEYOND_ANY_INDEX
        self.uplink = Uplink(network, arms, self.method.seed)
        self.heard = np.full(arms, -np.inf)  # each arm's newest index to have arrived
        self.made_at = np.zeros(arms, np.int32)  # the step of that report, or 0
        self.turns = Turns(arms)
        self.really_acted = np.zeros(2, np.int64)  # the arms that did, and in how many steps
        self._under_way: deque[_UnderWay] = deque()

    def scores(self, step: int) -> Array:
        """By which the arms are ranked.

        On an imperfect network, an arm that was given the rarer action after its report was made goes to the
        back of the line for it, behind even those that were never heard. Otherwise one report would get it
        that action again and again.
        """
        scores = self.heard.copy()
        scores[self.made_at == 0] = -BEYOND_ANY_INDEX if self.setup.at_most else self.back_of_the_line
        if not self.is_perfect:
            (spent,) = self.turns.since(self.made_at).nonzero()
            # An arm that has ended, or gains nothing by acting, takes nobody's turn by resting.
            spent = spent[scores[spent] > (0 if self.setup.at_most else ENDED)]
            scores[spent] = self._at_the_back(spent)
        return scores

    def _at_the_back(self, arms: Array) -> Array:
        """The later an arm's turn was, the further back it goes."""
        place = BEYOND_ANY_INDEX * (2 + self.turns.latest[arms])
        if self.usual_action:
            return place
        if self.setup.at_most:  # it may act again, unless it has been seen to gain nothing by that
            return np.where(self.turns.index_afterwards[arms] > 0, 1 / place, -place)
        return -place

    def listen(self, step: int) -> None:
        """Take in the reports that arrive at `step`."""
        self.uplink.deliver(step, self.heard, self.made_at)
        if self.setup.at_most:
            self.turns.hear(self.heard, self.made_at)

    def broadcast(self) -> Array:
        """What all arms must know when they next speak."""
        return NOTHING

    def begin(self) -> None:
        self._deciding = replace(self.clock)  # runs ahead of `clock` by the steps under way
        self.receive(self.ask_all(Listen(self.clock.step, self.broadcast())))

    @property
    def is_under_way(self) -> bool:
        return bool(self._under_way)

    def play(self, most: int) -> Steps:
        while len(self._under_way) < min(most, self.ahead + 1):
            self._command()
        oldest = self._under_way.popleft()
        reports = oldest.fetch()
        self.tick(1, oldest.was_signalled)
        self.receive(reports)
        if self._under_way:
            self._settle(self._under_way[0].actions)
        return Steps([sum(report.points for report in reports)])

    def receive(self, reports: list[Reports]) -> None:
        """Put the reports of `clock.step` on the uplink."""
        started = perf_counter()
        blocks = len(reports)
        arms = np.concatenate([r.speaking.nonzero()[0] * blocks + block for block, r in enumerate(reports)])
        indices = np.concatenate([report.indices for report in reports])
        self.uplink.send(self.clock.step, arms, indices)
        self.link_counts.bits += len(arms) * (self.network.bits or EXACT_BITS)
        self._latest = reports
        self.timing.charge("selection", started)

    def told(self, rarer: Array) -> Array:
        """The arms that are sent a command, given those that are to take the rarer action."""
        return self.selector.numbers

    def count_steps(self, steps: int) -> None:
        """Each message was counted as it was sent."""

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.own_arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        fill_from(saved, self.own_arrays())

    def _command(self) -> None:
        step = self._deciding.step
        self.listen(step)
        started = perf_counter()
        actions = self.selector.select(self.scores(step), self.setup.budget, step)
        (rarer,) = (actions != self.usual_action).nonzero()
        self.turns.give(rarer, step)
        told = self.told(rarer)
        lost = lost_commands(self.network, self.method.seed, step, told)
        actions[lost] = self.usual_action
        self.link_counts.add_commands(len(told), len(lost))
        self.timing.charge("selection", started)
        if not self._under_way:
            self._settle(actions)
        was_signalled = self.uplink.take_signal(step + 1)
        new_episode = self._deciding.advance(1, was_signalled)
        blocks = self.setup.blocks
        broadcast = self.broadcast()
        requests = [Commands(step, new_episode, actions[block::blocks], broadcast) for block in range(blocks)]
        self._under_way.append(_UnderWay(actions, was_signalled, self.link.post(requests)))

    def _settle(self, told: Array) -> None:
        """From the reports and the commands of `clock.step`: what the arms do, and who then signals."""
        started = perf_counter()
        reports = self._latest
        actions = told & ~interleave([report.ended for report in reports])
        self.digest = chained(self.digest, actions[None])
        self.really_acted += np.count_nonzero(actions), 1
        if_passive = interleave([report.passive_doubles for report in reports])
        if_active = interleave([report.active_doubles for report in reports])
        signalling = ((actions & if_active) | (~actions & if_passive)) & (self.method.doubling == "global")
        self.link_counts.add_reports(*self.uplink.sent_and_lost())
        self.uplink.open_step(self.clock.step + 1, signalling.nonzero()[0])
        self.timing.charge("selection", started)

    def own_arrays(self) -> dict[str, Array]:
        own = {"heard": self.heard, "made_at": self.made_at, "really_acted": self.really_acted}
        return own | self.turns.arrays() | self.uplink.arrays()


@dataclass(frozen=True)
class LinkedProtocol(SimulationProtocol):
    """What the protocols that run over a network share."""

    network: Network = field(default_factory=Network)

    messages = Listen, Commands, Reports

    @property
    def changes_decisions(self) -> bool:
        return self.network != Network()

    def over(self, network: Network) -> Self:
        return replace(self, network=network)

    def identity(self) -> dict[str, object]:
        return (
            {"network": identity_of(self.network), "protocol_on_the_network": self.name}
            if self.changes_decisions
            else {}
        )

    def bytes_per_arm(self) -> int:
        return 60 + _BYTES_UNDER_WAY * (longest_delay(self.network) + 2)

    def check(self, problem: Problem, method: Method, serving: Sequence[str]) -> None:
        super().check(problem, method, serving)
        keeps_arms_active = 2 * problem.budget > problem.arms and any(problem.rules)
        if self.network.command_loss and (problem.max_wait or keeps_arms_active):
            raise InputError("network: command_loss: a lost command would break this problem's rules")

    def for_two_arms(self) -> Self:
        return replace(self, network=Network(loss=0.5, command_loss=0.5, capacity=1, bits=8))
