"""Blocks send whole index tables, and the coordinator plays until one of them is out of date.

The coordinator must see the states, so here it holds a world of all arms. It takes one round trip per
episode; under local doubling, one per step at which some arm doubles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.loop import RoundTrips, Steps
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.rb_tsde import ArmSide, CoordinatorSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Bits, Counts, Floats, Link, Message, Request, States
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.selection.tables import ByState
from rb_distributed.algorithm.traits import Trait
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


class EpisodeArms(ArmsEnd):
    def __init__(self, arms: ArmSide[ArmsEnd]) -> None:
        self.arms = arms

    def report(self, points: int) -> Tables:
        states = self.arms.states
        return self.tables(np.arange(len(states)), states)

    def tables(self, positions: Array, states: Array) -> Tables:
        table = self.arms.learner.table
        left = self.arms.learner.left
        if len(positions) < len(table):
            table = table.take(positions, axis=0)
            left = left.take(positions, axis=0)
        return Tables(positions, table.reshape(-1), left.reshape(-1), states)


@dataclass
class Transitions(Request[ArmSide[EpisodeArms], Tables]):
    """What happened in some steps from `step` on, step after step."""

    step: int
    new_episode: bool
    actions: Bits
    successors: States

    def serve(self, block: ArmSide[EpisodeArms]) -> Tables:
        shape = -1, len(block.states)
        actions = self.actions.reshape(shape)
        changed = block.learn(self.step, actions, self.successors.reshape(shape), self.new_episode)
        return block.end.tables(changed, block.states[:0])


class EpisodeTrips(RoundTrips):
    saved = ("world",)

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts) -> None:
        assert setup.world
        arms = setup.arms.total
        width = setup.arms.width
        self.setup = setup
        self.link = link
        self.counts = counts
        self.world = setup.world
        self.states = self.world.start().copy()
        self.tables = ByState(np.zeros((arms, width)), np.zeros((arms, 2, width), np.int32))
        self.budgets = np.full(min(MOST_STEPS, max(1, MOST_ARM_STEPS // arms)), setup.budget)

    def open(self, step: int) -> None:
        self._receive(self.link.exchange([Open[Tables](step)] * self.setup.blocks))

    def start(self, side: CoordinatorSide, most: int) -> Callable[[], Steps]:
        started = perf_counter()
        step = side.clock.step
        trigger = side.clock.trigger
        blocks = self.setup.blocks
        played, new_episode = side.play(self.world, self.tables, self.states, self.budgets[:most])
        actions = played.actions
        successors = played.successors
        self.states = successors[-1]
        self.counts.add_full_steps(len(self.states), len(actions))
        self.link.timing.charge("stepping", started)
        requests = [
            Transitions(step, new_episode, actions[:, b::blocks].ravel(), successors[:, b::blocks].ravel())
            for b in range(blocks)
        ]
        self._receive(self.link.exchange(requests))
        return partial(Steps, played.points.by_step(), bytes([trigger]).ljust(len(actions), b"\0"))

    def _receive(self, replies: list[Tables]) -> None:
        width = self.setup.arms.width
        for block, reply in enumerate(replies):
            own = slice(block, None, len(replies))
            table = self.tables.table[own]
            left = self.tables.left[own]
            changed = reply.positions if len(reply.positions) < len(table) else slice(None)
            table[changed] = reply.table.reshape(-1, width)
            left[changed] = reply.left.reshape(-1, 2, width)
            if len(reply.states):
                self.states[own] = reply.states


class Episode(SimulationProtocol):
    name = "episode"
    messages = Tables, Transitions
    needs = (
        Trait.UNIT_COSTS,
        Trait.LEARNERS_TABLES,
        Trait.FIXED_TABLES,
        Trait.SEEN_STATES,
        Trait.MATRICES,
        Trait.PERFECT_LINKS,
    )
    plays_tables = True
    coordinator_simulates = True

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return EpisodeArms(arms)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return EpisodeTrips(setup, link, counts)
