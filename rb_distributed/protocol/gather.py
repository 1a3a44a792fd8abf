"""The paper's protocol: every arm sends its index, and is told its action. One round trip per step."""

from time import perf_counter
from typing import Any

from rb_distributed.learning.episodes import any_doubles, look_up
from rb_distributed.learning.selection import highest
from rb_distributed.learning.world import read_only
from rb_distributed.problem.numbers import Array
from rb_distributed.protocol.block import ArmBlock
from rb_distributed.protocol.coordinator import SimulationCoordinator
from rb_distributed.protocol.messages import Actions, Indices, Link
from rb_distributed.protocol.plan import Setup, interleave


class GatherBlock(ArmBlock):
    def open(self) -> Any:
        return self.offer(points=0)

    def follow(self, request: Any) -> Any:
        return self.offer(self.act(request.step, request.actions, request.new_episode))

    def offer(self, points: int) -> Any:
        self.refresh()
        return Indices(points, *look_up(self.learner.table, self.learner.left, self.states))


class GatherCoordinator(SimulationCoordinator):
    def __init__(self, setup: Setup, link: Link) -> None:
        super().__init__(setup, link)
        self.numbers = read_only(setup.arms.numbers)

    def receive(self, offers: list[Indices]) -> None:
        points, indices, doubles = zip(*offers, strict=True)
        self.points, self.indices, self.doubles = sum(points), interleave(indices), interleave(doubles)

    def choose(self) -> Array:
        setup = self.setup
        return highest(
            self.indices, self.numbers, setup.budget, setup.at_most, self.method.seed, self.clock.step
        )

    def play(self, most: int) -> tuple[Array, list[int]]:
        started, step, blocks = perf_counter(), self.clock.step, self.setup.blocks
        actions = self.choose()
        new_episode = self.tick(1, any_doubles(self.doubles, actions))
        self.timing.selection += perf_counter() - started
        requests = [Actions(step, new_episode, actions[block::blocks]) for block in range(blocks)]
        self.receive(self.link.exchange(requests))
        return actions[None], [self.points]
