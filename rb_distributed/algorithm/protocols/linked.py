"""Algorithm 1 with a link for every arm: arms may stay silent, and what they say may be late, lost or coarse.

The blocks send the reports of the arms that speak, and the coordinator puts them through the network's model.
docs/network.md gives the order of events in a step. Beside the reports, a block tells the model what it needs
to know what its arms really did; no decision looks at that.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import ClassVar, Self

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.network.links import Uplink, as_sent, lost_commands
from rb_distributed.algorithm.network.settings import EXACT_BITS, Network, identity_of, longest_delay
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.turns import Turns
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.ends import ArmsEnd, Channel
from rb_distributed.algorithm.roles.links import STATE_BITS, LinkCounts
from rb_distributed.algorithm.roles.messages import (
    Bits,
    Earned,
    Floats,
    Link,
    Message,
    Offers,
    Outcome,
    Request,
    as_bits,
    bits_per_action,
    from_bits,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array, interleave
from rb_distributed.problem.arrays import Arms

_MOST_AHEAD = 64  # round trips that are not waited for
_BYTES_UNDER_WAY = 24  # of a report, with its copy in a snapshot
BEYOND_ANY_INDEX = 1e150
NOTHING: Array = np.empty(0)


@dataclass
class Reports(Message):
    """Which arms speak, and their indices. The other fields are for the network's model."""

    points: int
    speaking: Bits
    indices: Floats  # a row for each, of `report_shape`
    passive_doubles: Bits
    active_doubles: Bits  # for one later action after the other
    ended: Bits


def report_shape(arms: Arms) -> tuple[int, ...]:
    """An index or several bids, and then the state if costs go by that."""
    return (arms.actions,) if arms.costs_go_by_state else arms.bid_shape


class LinkedArms(ArmsEnd):
    """Arms that all speak at every step, unless a subclass says which do."""

    saved: ClassVar[tuple[str, ...]] = "last_sent", "spoke_at", "acted_since"

    def __init__(self, arms: ArmSide[ArmsEnd], network: Network) -> None:
        count = len(arms.states)
        self.arms = arms
        self.network = network
        self.scale = float(arms.setup.arms.fine_spans.max()) or 1.0
        self.last_sent = np.full((count, *arms.setup.arms.bid_shape), -np.inf)
        self.spoke_at = np.zeros(count, np.int32)
        self.acted_since = np.zeros(count, bool)  # whether it took the rarer action since it spoke
        self.ended = np.zeros(count, bool)

    def speaks(self, indices: Array) -> Array:
        """Which arms would report these indices, which are already as coarse as the network makes them."""
        return np.ones(len(indices), bool)

    def hear(self, broadcast: Array) -> None:
        """Take in what a subclass's coordinator tells all arms."""

    def report(self, points: int) -> Reports:
        """An arm speaks once a step at most, so asking again, as after a restore, repeats nothing."""
        step = self.arms.step
        exact, doubles = self.arms.offer()
        indices = as_sent(self.network, exact, self.scale)
        self.ended = np.atleast_2d(indices.T).max(axis=0) == ENDED
        speaking = self.spoke_at < step
        speaking &= self.speaks(indices) if step <= self.arms.setup.horizon else False
        (speakers,) = speaking.nonzero()
        self.last_sent[speakers] = sent = indices[speakers]
        self.spoke_at[speakers] = step
        self.acted_since &= ~speaking
        arms = self.arms.setup.arms
        if arms.costs_go_by_state:
            sent = np.column_stack([sent, self.arms.states[speakers]])
        passive, *later = (doubles & (1 << action) > 0 for action in range(arms.actions))
        return Reports(points, speaking, sent.ravel(), passive, np.concatenate(later), self.ended)


@dataclass
class Commands(Request[ArmSide[LinkedArms], Reports]):
    """The actions, as far as the commands have arrived. `broadcast` holds from the next step on."""

    step: int
    new_episode: bool
    actions: Bits
    broadcast: Floats

    def serve(self, block: ArmSide[LinkedArms]) -> Message:
        end = block.end
        actions = from_bits(self.actions, block.setup.arms.actions)
        actions = actions * ~end.ended  # the coordinator may not have heard of that
        end.acted_since |= actions != block.setup.usual_action
        end.hear(self.broadcast)
        return block.act(self.step, actions, self.new_episode)


@dataclass
class Listen(Request[ArmSide[LinkedArms], Reports]):
    """Tells all arms something, and asks for the reports of `step` that have not been made yet."""

    step: int
    broadcast: Floats

    def serve(self, block: ArmSide[LinkedArms]) -> Message:
        block.end.hear(self.broadcast)
        return Open[Reports](self.step).serve(block)


class LinkedChannel(Channel):
    """Offers what has arrived. If no report can arrive within d steps, it runs d round trips ahead."""

    saved: ClassVar[tuple[str, ...]] = "heard", "made_at", "turns", "uplink", "really_acted"

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts, network: Network) -> None:
        super().__init__(setup, link, counts)
        arms = setup.arms.total
        self.network = network
        self.is_perfect = network == Network()
        self.least_delay = int(np.min(network.delay))
        self.ahead = 0 if policy_of(setup.method).confers else min(self.least_delay, _MOST_AHEAD)
        self.usual_action = setup.usual_action
        self.back_of_the_line = BEYOND_ANY_INDEX if self.usual_action else -BEYOND_ANY_INDEX
        shape = report_shape(setup.arms)
        self.uplink = Uplink(network, arms, setup.method.seed, shape)
        self.heard = np.full((arms, *shape), -np.inf)  # each arm's newest index to have arrived
        self.made_at = np.zeros(arms, np.int32)  # the step of that report, or 0
        self.turns = Turns(arms, shape)
        self.really_acted = np.zeros(2, np.int64)  # the arms that did, and in how many steps
        self._latest: list[Reports] = []
        self._under_way: deque[Array] = deque()  # the actions of each step, as far as the commands arrive

    def scores(self, step: int) -> Array:
        """By which the arms are ranked.

        On an imperfect network, an arm that was given the rarer action after its report was made goes to the
        back of the line for it, behind even those that were never heard. Otherwise one report would get it
        that action again and again.
        """
        scores = self.heard.copy()
        scores[self.made_at == 0] = -BEYOND_ANY_INDEX if self.setup.at_most else self.back_of_the_line
        if not self.is_perfect:
            (spent,) = self.is_spent(scores).nonzero()
            # An arm that has ended, or gains nothing by acting, takes nobody's turn by resting.
            spent = spent[scores[spent] > (0 if self.setup.at_most else ENDED)]
            scores[spent] = self._at_the_back(spent)
        return scores

    def is_spent(self, scores: Array) -> Array:
        """For each arm, whether its report no longer gives it a place in the line."""
        return self.turns.since(self.made_at)

    def _at_the_back(self, arms: Array) -> Array:
        """The later an arm's turn was, the further back it goes."""
        place = BEYOND_ANY_INDEX * (2 + self.turns.commanded_at[arms])
        if self.usual_action:
            return place
        if self.setup.at_most:  # it may act again, unless it has been seen to gain nothing by that
            return np.where(self.turns.index_after_turn[arms] > 0, 1 / place, -place)
        return -place

    def listen(self, step: int) -> None:
        """Take in the reports that arrive at `step`."""
        self.uplink.deliver(step, self.heard, self.made_at)
        if self.setup.at_most:
            self.turns.hear(self.heard, self.made_at)

    def broadcast(self) -> Array:
        """What all arms must know when they next speak."""
        return NOTHING

    def commanded(self, rarer: Array) -> Array:
        """The arms that are sent a command, given those that are to take the rarer action."""
        return self.setup.arms.numbers

    def open(self, step: int) -> None:
        self._receive(step, self.link.exchange([Listen(step, self.broadcast())] * self.setup.blocks))

    def offers(self, step: int) -> Offers:
        self.listen(step)
        return Offers(self.scores(step))

    def assign(self, step: int, actions: Array) -> bool:
        (rarer,) = (actions != self.usual_action).nonzero()
        self.turns.give(rarer, step)
        commanded = self.commanded(rarer)
        lost = lost_commands(self.network, self.setup.method.seed, step, commanded)
        actions[lost] = self.usual_action
        self.counts.add_commands(len(commanded), len(lost), bits_per_action(self.setup.arms.actions))
        self._under_way.append(actions)
        if len(self._under_way) == 1:
            self._settle(step)
        return self.uplink.take_signal(step + 1)

    def command(self, step: int, new_episode: bool) -> Callable[[], Outcome]:
        blocks = self.setup.blocks
        actions = self._under_way[-1]
        broadcast = self.broadcast()
        shares = (as_bits(actions[block::blocks], self.setup.arms.actions) for block in range(blocks))
        requests = [Commands(step, new_episode, share, broadcast) for share in shares]
        return partial(self._conclude, step, self.link.post(requests))

    def _conclude(self, step: int, fetch: Callable[[], list[Reports]]) -> Outcome:
        reports = fetch()
        started = perf_counter()
        actions = self._under_way.popleft()
        self._receive(step + 1, reports)
        if self._under_way:
            self._settle(step + 1)
        self.link.timing.charge("selection", started)
        return Outcome(sum(report.points for report in reports), actions)

    def _receive(self, step: int, reports: list[Reports]) -> None:
        """Put the reports of that step on the uplink."""
        if isinstance(reports[0], Earned):  # they are asked for again, once the policy has conferred
            return
        blocks = len(reports)
        arms = np.concatenate([r.speaking.nonzero()[0] * blocks + block for block, r in enumerate(reports)])
        indices = np.concatenate([report.indices for report in reports])
        if step <= self.setup.horizon:  # or else no arm has spoken yet, as it will in a resumed run
            self.uplink.send(step, arms, indices.reshape(len(arms), *self.heard.shape[1:]))
        bid_bits = (self.setup.arms.actions - 1) * (self.network.bits or EXACT_BITS)
        self.counts.bits += len(arms) * (bid_bits + STATE_BITS * self.setup.arms.costs_go_by_state)
        self._latest = reports

    def _settle(self, step: int) -> None:
        """For the oldest step under way, whose reports are in: what the arms do, and who then signals."""
        reports = self._latest
        actions = self._under_way[0] * ~interleave([report.ended for report in reports])
        self._under_way[0] = actions
        self.really_acted += int(np.count_nonzero(actions)), 1
        numbers = actions.view(np.uint8)
        doubles = (numbers == 0) & interleave([report.passive_doubles for report in reports])
        later = (report.active_doubles.reshape(self.setup.arms.actions - 1, -1) for report in reports)
        for action, parts in enumerate(zip(*later, strict=True), start=1):
            doubles |= (numbers == action) & interleave(parts)
        signalling = doubles & (self.setup.method.doubling == "global")
        self.counts.add_reports(*self.uplink.sent_and_lost())
        self.uplink.open_step(step + 1, signalling.nonzero()[0])


@dataclass(frozen=True)
class LinkedProtocol(SimulationProtocol):
    """What the protocols that run over a network share."""

    network: Network = field(default_factory=Network)

    messages = Listen, Commands, Reports
    needs = Trait.INDICES, Trait.UNIT_COSTS  # `gather` itself takes any costs over a network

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

    def for_two_arms(self) -> Self:
        return replace(self, network=Network(loss=0.5, command_loss=0.5, capacity=1, bits=8))
