"""Blocks send whole index tables, and the coordinator plays until one of them is out of date.

The coordinator must see the states, so here it holds the simulator. It takes one round trip per episode;
under local doubling, one per step at which some arm doubles.
"""

from time import perf_counter
from typing import Any

import numpy as np

from rb_distributed.learning.world import Policy, play, world_of
from rb_distributed.problem.numbers import Array
from rb_distributed.protocol.block import ArmBlock
from rb_distributed.protocol.coordinator import SimulationCoordinator
from rb_distributed.protocol.messages import Link, Tables, Transitions
from rb_distributed.protocol.plan import Setup

# A longer episode is cut into batches, which bounds memory whatever the horizon.
MOST_ARM_STEPS = 2**21
MOST_STEPS = 2**14


class EpisodeBlock(ArmBlock):
    def open(self) -> Tables:
        self.refresh()
        return self._tables(np.arange(len(self.states)), self.states)

    def follow(self, request: Any) -> Tables:
        shape = -1, len(self.states)
        actions, successors = request.actions.reshape(shape), request.successors.reshape(shape)
        self.observe(request.step, actions, successors, request.new_episode)
        return self._tables(self.refresh(), self.states[:0])

    def _tables(self, positions: Array, states: Array) -> Tables:
        table, left = self.learner.table, self.learner.left
        if len(positions) < len(table):
            table, left = table.take(positions, axis=0), left.take(positions, axis=0)
        return Tables(positions, table.reshape(-1), left.reshape(-1), states)


class EpisodeCoordinator(SimulationCoordinator):
    def __init__(self, setup: Setup, link: Link) -> None:
        super().__init__(setup, link)
        assert setup.dynamics is not None
        count, width = setup.total_arms, setup.arms.width
        self.world = world_of(setup.arms, setup.dynamics, self.method.seed)
        self.states = np.zeros(count, np.int16)
        table, left = np.zeros((count, width)), np.zeros((count, 2, width), np.int32)
        self.policy = Policy(table, left, setup.budget, setup.at_most)
        self.batch = min(MOST_STEPS, max(1, MOST_ARM_STEPS // count))

    def receive(self, offers: list[Tables]) -> None:
        width = self.setup.arms.width
        for block, offer in enumerate(offers):
            own = slice(block, None, len(offers))
            table, left = self.policy.table[own], self.policy.left[own]
            changed = offer.positions if len(offer.positions) < len(table) else slice(None)
            table[changed], left[changed] = offer.table.reshape(-1, width), offer.left.reshape(-1, 2, width)
            if len(offer.states):
                self.states[own] = offer.states

    def play(self, most: int) -> tuple[Array, list[int]]:
        started, step, blocks = perf_counter(), self.clock.step, self.setup.blocks
        most = min(most, self.clock.steps_left, self.batch)
        actions, successors, points, doubled = play(self.world, self.policy, step, most, self.states)
        self.states = successors[-1]
        new_episode = self.tick(len(points), doubled)
        self.timing.stepping += perf_counter() - started
        requests = [
            Transitions(
                step, new_episode, actions[:, block::blocks].ravel(), successors[:, block::blocks].ravel()
            )
            for block in range(blocks)
        ]
        self.receive(self.link.exchange(requests))
        return actions, points.tolist()
