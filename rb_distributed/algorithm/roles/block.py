"""What a simulation's arms share with the live scheduler's: a block of arms, with their learner."""

from dataclasses import dataclass
from time import perf_counter
from typing import ClassVar, cast

import numpy as np

from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.roles.messages import Done, Message, Reply, Request
from rb_distributed.algorithm.roles.recorder import Recorder
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


class Block(Saved):
    saved: ClassVar[tuple[str, ...]] = "states", "learner"

    def __init__(self, setup: Setup, learner: Learner, states: Array) -> None:
        self.setup = setup
        self.learner = learner
        self.learner.heeds_doubling = setup.method.doubling != "none"
        self.states = states
        self.step = 1
        self.stopwatch = Stopwatch()
        self.recorder: Recorder | None = None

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

    def close(self) -> None:
        if self.setup.world:
            self.setup.world.close()


@dataclass
class Open(Request[Block, Reply]):
    """Asks for a block's first message, at the start or after a restore."""

    step: int

    def serve(self, block: Block) -> Reply:
        block.step = self.step
        return cast(Reply, block.open())
