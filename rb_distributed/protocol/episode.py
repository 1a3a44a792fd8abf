"""Blocks send whole index tables, and the coordinator plays until one of them is out of date.

The coordinator must see the states, so here it holds the simulator. It takes one round trip per episode;
under local doubling, one per step at which some arm doubles.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from rb_distributed.numerics.arrays import Array
from rb_distributed.protocol.block import Open, SimulatedBlock
from rb_distributed.protocol.coordinator import SimulationCoordinator, Steps
from rb_distributed.protocol.digest import chained
from rb_distributed.protocol.messages import Bits, Counts, Floats, Message, Request, States
from rb_distributed.protocol.sides import Sides
from rb_distributed.protocol.simulator import Policy, play, whole_points

# A longer episode is cut into batches, which bounds memory whatever the horizon.
MOST_ARM_STEPS = 2**21
MOST_STEPS = 2**14


@dataclass
class Tables(Message):
    """The index tables and visits left of the arms that changed. `states` answers Open only."""

    positions: Counts
    table: Floats
    left: Counts
    states: States


class EpisodeBlock(SimulatedBlock[Tables]):
    def open(self) -> Tables:
        self.refresh()
        return self.tables(np.arange(len(self.states)), self.states)

    def tables(self, positions: Array, states: Array) -> Tables:
        table, left = self.learner.table, self.learner.left
        if len(positions) < len(table):
            table, left = table.take(positions, axis=0), left.take(positions, axis=0)
        return Tables(positions, table.reshape(-1), left.reshape(-1), states)


@dataclass
class Transitions(Request[EpisodeBlock, Tables]):
    """What happened in some steps from `step` on, step after step."""

    step: int
    new_episode: bool
    actions: Bits
    successors: States

    def serve(self, block: EpisodeBlock) -> Tables:
        shape = -1, len(block.states)
        block.observe(
            self.step, self.actions.reshape(shape), self.successors.reshape(shape), self.new_episode
        )
        return block.tables(block.refresh(), block.states[:0])


class EpisodeCoordinator(SimulationCoordinator):
    def begin(self) -> None:
        setup, count, width = self.setup, self.setup.arms.total, self.setup.arms.width
        self.world, self.states = setup.world(), np.zeros(count, np.int16)
        table, left = np.zeros((count, width)), np.zeros((count, 2, width), np.int32)
        self.policy = Policy(table, left, setup.at_most)
        self.budgets = np.full(min(MOST_STEPS, max(1, MOST_ARM_STEPS // count)), setup.budget)
        self.receive(self.ask_all(Open(self.clock.step)))

    def receive(self, offers: list[Tables]) -> None:
        width = self.setup.arms.width
        for block, offer in enumerate(offers):
            own = slice(block, None, len(offers))
            table, left = self.policy.table[own], self.policy.left[own]
            changed = offer.positions if len(offer.positions) < len(table) else slice(None)
            table[changed], left[changed] = offer.table.reshape(-1, width), offer.left.reshape(-1, 2, width)
            if len(offer.states):
                self.states[own] = offer.states

    def play(self, most: int) -> Steps:
        started, step, blocks = perf_counter(), self.clock.step, self.setup.blocks
        budgets = self.budgets[: min(most, self.clock.steps_left)]
        actions, successors, points, doubled = play(
            self.world, self.policy, step, budgets, self.states, self.rota
        )
        self.states = successors[-1]
        new_episode = self.tick(len(points), doubled)
        self.timing.charge("stepping", started)
        requests = [
            Transitions(
                step, new_episode, actions[:, block::blocks].ravel(), successors[:, block::blocks].ravel()
            )
            for block in range(blocks)
        ]
        self.receive(self.link.exchange(requests))
        self.digest = chained(self.digest, actions)
        return Steps(list(map(whole_points, points.tolist())))


SIDES = Sides(EpisodeBlock, EpisodeCoordinator, (Tables, Transitions), coordinator_simulates=True)
