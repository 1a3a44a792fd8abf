"""The paper's protocol: every arm sends its index, and is told its action. One round trip per step."""

from dataclasses import dataclass
from time import perf_counter

from rb_distributed.algorithm.learning.episodes import any_doubles
from rb_distributed.algorithm.roles.block import Open, SimulatedBlock
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bits, Bytes, Floats, Message, Request
from rb_distributed.algorithm.roles.setup import interleave
from rb_distributed.algorithm.roles.sides import Sides
from rb_distributed.algorithm.selection.rules import select
from rb_distributed.common.numerics.arrays import Array, read_only


@dataclass
class Indices(Message):
    """Every arm's index, and whether each action would double a count."""

    points: int
    indices: Floats
    doubles: Bytes


class GatherBlock(SimulatedBlock[Indices]):
    def open(self) -> Indices:
        return self.offer(points=0)

    def offer(self, points: int) -> Indices:
        return Indices(points, *self.indices())


@dataclass
class Actions(Request[GatherBlock, Indices]):
    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: GatherBlock) -> Indices:
        return block.offer(block.act(self.step, self.actions, self.new_episode))


class GatherCoordinator(SimulationCoordinator):
    def begin(self) -> None:
        self.numbers = read_only(self.setup.arms.numbers)
        self.receive(self.ask_all(Open(self.clock.step)))

    def receive(self, offers: list[Indices]) -> None:
        self.points = sum(offer.points for offer in offers)
        self.indices = interleave([offer.indices for offer in offers])
        self.doubles = interleave([offer.doubles for offer in offers])

    def choose(self) -> Array:
        setup = self.setup
        return select(
            self.rota,
            self.indices,
            self.numbers,
            setup.budget,
            setup.at_most,
            self.method.seed,
            self.clock.step,
        )

    def play(self, most: int) -> Steps:
        started = perf_counter()
        step = self.clock.step
        blocks = self.setup.blocks
        actions = self.choose()
        new_episode = self.tick(1, any_doubles(self.doubles, actions))
        self.timing.charge("selection", started)
        requests = [Actions(step, new_episode, actions[block::blocks]) for block in range(blocks)]
        self.receive(self.link.exchange(requests))
        self.digest = chained(self.digest, actions[None])
        return Steps([self.points])


SIDES = Sides(GatherBlock, GatherCoordinator, (Indices, Actions))
