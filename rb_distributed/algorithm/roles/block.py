"""What the arms' side of every protocol builds on: a block of one arm or more, with their learner."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import cast

import numpy as np

from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.roles.messages import Done, Message, Reply, Request
from rb_distributed.algorithm.roles.recorder import Recorder
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.common.numerics.arrays import Array, fill_from


class Block:
    def __init__(self, setup: Setup, learner: Learner, states: Array) -> None:
        self.setup = setup
        self.learner = learner
        self.learner.heeds_doubling = setup.method.doubling != "none"
        self.states = states
        self.step = 1
        self.stopwatch = Stopwatch()
        self.recorder = Recorder(learner, setup.blocks) if setup.records else None

    def open(self) -> Message:
        """What it first tells the coordinator."""
        return Done()

    def sample_where_due(self) -> Array:
        """Give new indices to the arms whose episode has ended, unless the run is over. Returns which."""
        if self.step > self.setup.horizon:
            return np.empty(0, np.int64)
        started = perf_counter()
        changed = self.learner.refresh(self.step)
        self.stopwatch.charge("sampling", started)
        return changed

    def arrays(self) -> dict[str, Array]:
        """All that changes during a run, for a snapshot."""
        return {"states": self.states, **self.learner.arrays()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over saved arrays. Arms beyond them have joined since, and start afresh."""
        self.learner.restore(saved)
        fill_from(saved, {"states": self.states})

    def close(self) -> None:
        if self.setup.world:
            self.setup.world.close()


class SimulatedBlock(Block):
    """A block whose arms live in a world beside it, out of the learner's reach."""

    def __init__(self, setup: Setup) -> None:
        assert setup.world
        self.world = setup.world
        self.observation = setup.observation
        learner = self.observation.learner(setup.method.kind, setup.arms, setup.method.seed)
        super().__init__(setup, learner, self.world.start())

    @property
    def visible_states(self) -> Array:
        return self.observation.visible(self.states)

    def move(self, actions: Array) -> tuple[Array, int]:
        """The arms' next states in the world, and their reward in points."""
        started = perf_counter()
        moved = self.world.step(self.step, self.states, actions)
        self.stopwatch.charge("stepping", started)
        return moved

    def update_posteriors(self, step: int, actions: Array, successors: Array) -> None:
        """Show the learner what it may see of L steps from `step`, (L, k), and go on to the step after."""
        if step != self.step:
            raise RuntimeError(f"a block at step {self.step} was told about step {step}")
        started = perf_counter()
        readings = self.observation.readings(self.states, actions, successors)
        if self.recorder:
            self.recorder.note_steps(step, self.states, actions, successors, self.world.earned)
        if self.world.earned is not None:
            self.learner.observe_rewards(self.states, actions[0], self.world.earned)
        self.learner.observe(step, self.visible_states, actions, readings)
        if self.recorder:
            self.recorder.note_doubling(len(actions))
        self.states = successors[-1]
        self.step = step + len(actions)
        self.stopwatch.charge("stepping", started)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.world.arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self.world.restore(saved)


@dataclass
class Open(Request[Block, Reply]):
    """Asks for a block's first message, at the start or after a restore."""

    step: int

    def serve(self, block: Block) -> Reply:
        block.step = self.step
        return cast(Reply, block.open())
