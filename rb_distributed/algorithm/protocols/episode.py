"""Blocks send whole index tables, and the coordinator plays until one of them is out of date.

The coordinator must see the states, so here it holds the simulator. It takes one round trip per episode;
under local doubling, one per step at which some arm doubles.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.roles.block import Open, SimulatedBlock
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bits, Counts, Floats, Message, Request, States
from rb_distributed.algorithm.roles.sides import Sides
from rb_distributed.algorithm.worlds.matrices import whole_points
from rb_distributed.algorithm.worlds.play import Policy, play
from rb_distributed.common.numerics.arrays import Array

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
        table = self.learner.table
        left = self.learner.left
        if len(positions) < len(table):
            table = table.take(positions, axis=0)
            left = left.take(positions, axis=0)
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
        setup = self.setup
        count = self.setup.arms.total
        width = self.setup.arms.width
        self.world = setup.world()
        self.states = np.zeros(count, np.int16)
        table = np.zeros((count, width))
        left = np.zeros((count, 2, width), np.int32)
        self.policy = Policy(table, left, setup.at_most)
        self.budgets = np.full(min(MOST_STEPS, max(1, MOST_ARM_STEPS // count)), setup.budget)
        self.receive(self.ask_all(Open(self.clock.step)))

    def receive(self, offers: list[Tables]) -> None:
        width = self.setup.arms.width
        for block, offer in enumerate(offers):
            own = slice(block, None, len(offers))
            table = self.policy.table[own]
            left = self.policy.left[own]
            changed = offer.positions if len(offer.positions) < len(table) else slice(None)
            table[changed] = offer.table.reshape(-1, width)
            left[changed] = offer.left.reshape(-1, 2, width)
            if len(offer.states):
                self.states[own] = offer.states

    def play(self, most: int) -> Steps:
        started = perf_counter()
        step = self.clock.step
        blocks = self.setup.blocks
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
