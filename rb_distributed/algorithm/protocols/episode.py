"""Blocks send whole index tables, and the coordinator plays until one of them is out of date.

The coordinator must see the states, so here it holds a world of all arms. It takes one round trip per
episode; under local doubling, one per step at which some arm doubles.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.roles.block import Block, Open, SimulatedBlock
from rb_distributed.algorithm.roles.coordinator import (
    SelectingCoordinator,
    Steps,
    chained,
)
from rb_distributed.algorithm.roles.messages import Bits, Counts, Floats, Link, Message, Request, States
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.selection.policies import ByState
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem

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


class EpisodeBlock(SimulatedBlock):
    def open(self) -> Tables:
        self.sample_where_due()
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
        block.update_posteriors(self.step, self.actions.reshape(shape), self.successors.reshape(shape))
        if self.new_episode:
            block.learner.end_episode()
        return block.tables(block.sample_where_due(), block.states[:0])


class EpisodeCoordinator(SelectingCoordinator):
    def __init__(self, setup: Setup, link: Link) -> None:
        super().__init__(setup, link)
        assert setup.world
        self.world = setup.world
        self.world.start()

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.world.arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self.world.restore(saved)

    def begin(self) -> None:
        setup = self.setup
        count = self.setup.arms.total
        width = self.setup.arms.width
        self.states = np.zeros(count, np.int16)
        table = np.zeros((count, width))
        left = np.zeros((count, 2, width), np.int32)
        self.policy = ByState(table, left)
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
        actions, successors, points, doubled = self.world.play(
            self.policy, self.selector, step, budgets, self.states
        )
        self.states = successors[-1]
        new_episode = self.tick(len(actions), doubled)
        self.timing.charge("stepping", started)
        requests = [
            Transitions(
                step, new_episode, actions[:, block::blocks].ravel(), successors[:, block::blocks].ravel()
            )
            for block in range(blocks)
        ]
        self.receive(self.link.exchange(requests))
        self.digest = chained(self.digest, actions)
        return Steps(points.by_step())


class Episode(SimulationProtocol):
    name = "episode"
    messages = Tables, Transitions
    plays_tables = True
    coordinator_simulates = True

    def block(self, setup: Setup) -> Block:
        return EpisodeBlock(setup)

    def coordinator(self, setup: Setup, link: Link) -> EpisodeCoordinator:
        return EpisodeCoordinator(setup, link)

    def conflict(self, problem: Problem, method: Method) -> str | None:
        if not observation_of(problem).sees_states:
            return "sends every arm's states, which only acting shows here"
        return super().conflict(problem, method)
