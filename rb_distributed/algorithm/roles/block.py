"""The arms' side: a block of arms with their learner."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Generic

import numpy as np

from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.roles.messages import Reply, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.sight import SIGHTS
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.algorithm.worlds.matrices import initial_states, move, whole_points
from rb_distributed.common.numerics.arrays import Array, fill_from


class ArmBlock(ABC, Generic[Reply]):
    """What all protocols share. `Reply` is what the block offers the coordinator."""

    def __init__(self, setup: Setup, states: Array) -> None:
        self.setup = setup
        self.states = states
        self.step = 1
        self.learner = setup.learner()
        self.stopwatch = Stopwatch()

    @abstractmethod
    def open(self) -> Reply:
        """The first offer."""

    @property
    def episodic(self) -> EpisodicLearner:
        """The learner, where it is known to have a posterior."""
        assert isinstance(self.learner, EpisodicLearner)
        return self.learner

    def refresh(self) -> Array:
        """Sample for the arms that are due, unless the run is over. Returns their positions."""
        if self.step > self.setup.horizon:
            return np.empty(0, np.int64)
        started = perf_counter()
        changed = self.learner.refresh(self.step)
        self.stopwatch.charge("sampling", started)
        return changed

    def arrays(self) -> dict[str, Array]:
        return {"states": self.states, **self.learner.arrays()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over saved arrays. Arms beyond them have joined since, and start afresh."""
        self.learner.restore(saved)
        fill_from(saved, {"states": self.states})


AnyBlock = ArmBlock[Any]


class SimulatedBlock(ArmBlock[Reply]):
    """A block whose states come from a simulator beside it, out of the learner's reach."""

    def __init__(self, setup: Setup) -> None:
        self.world = setup.world()
        self.sight = SIGHTS[setup.arms.observed]
        super().__init__(setup, initial_states(self.world))

    def observe(self, step: int, actions: Array, successors: Array, new_episode: bool) -> None:
        """Let the learner see what it may of L steps, (L, k)."""
        if step != self.step:
            raise RuntimeError(f"a block at step {self.step} was told about step {step}")
        started = perf_counter()
        readings = self.sight.readings(self.states, actions, successors)
        self.learner.observe(step, self.sight.visible(self.states), actions, readings)
        self.states = successors[-1]
        self.step = step + len(actions)
        if new_episode:
            self.learner.end_episode()
        self.stopwatch.charge("stepping", started)

    def indices(self) -> tuple[Array, Array]:
        """Each arm's index now, and whether each action would double a count."""
        self.refresh()
        return self.learner.offer(self.sight.visible(self.states))

    def act(self, step: int, actions: Array, new_episode: bool) -> int:
        """Simulate one step and learn from it. Returns the reward in points."""
        started = perf_counter()
        successors, *digits = move(self.world, step, self.states, actions)
        self.stopwatch.charge("stepping", started)
        self.observe(step, actions[None], successors[None], new_episode)
        return whole_points(digits[: len(self.world.reward_points)])


@dataclass
class Open(Request[ArmBlock[Reply], Reply]):
    """Asks for the first offer, at the start or after a restore."""

    step: int

    def serve(self, block: ArmBlock[Reply]) -> Reply:
        block.step = self.step
        return block.open()
