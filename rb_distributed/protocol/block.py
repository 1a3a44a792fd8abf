"""The arms' side: a block of arms with their learner and, in a simulation, their world."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from rb_distributed.learning import pooling, rules
from rb_distributed.learning.learner import EpisodicLearner, FixedLearner, IndexRule, Learner
from rb_distributed.learning.qwi import LONGEST_PERIOD, Qwi
from rb_distributed.learning.world import initial_states, move, world_of
from rb_distributed.problem.arrays import fully_known
from rb_distributed.problem.numbers import Array
from rb_distributed.problem.spellings import MISSING
from rb_distributed.protocol.messages import Done, Histogram, Open, Prior, Tally
from rb_distributed.protocol.plan import Setup

_EPISODIC_RULES: dict[str, IndexRule] = {
    "tsde": rules.thompson,
    "optimistic": rules.optimistic,
    "posterior-mean": rules.posterior_mean,
}
_FIXED_RULES: dict[str, IndexRule] = {"myopic": rules.myopic, "random": rules.indifferent}


class ArmBlock(ABC):
    """What all protocols share. A subclass says what the block offers and how it is answered."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.step = setup, 1
        self.learner = self.make_learner()
        self.sampling_seconds = self.stepping_seconds = 0.0
        if setup.dynamics is None:
            self.states = np.full(len(setup.arms), MISSING, np.int16)
        else:
            self.world = world_of(setup.arms, setup.dynamics, setup.method.seed)
            self.states = initial_states(self.world)

    def open(self) -> Any:
        """The first offer."""
        return Done()

    @abstractmethod
    def follow(self, request: Any) -> Any:
        """Carry out the coordinator's decision, and make the next offer."""

    def answer(self, request: Any) -> Any:
        kind = type(request)
        if kind is Open:
            self.step = request.step
            return self.open()
        if kind is Tally:
            assert isinstance(self.learner, EpisodicLearner)
            return Histogram(*pooling.histogram(self.learner.posterior))
        if kind is Prior:
            assert isinstance(self.learner, EpisodicLearner)
            self.learner.posterior.prior.flat[:] = request.concentrations
            return Done()
        return self.follow(request)

    def act(self, step: int, actions: Array, new_episode: bool) -> int:
        """Simulate one step and learn from it. Returns the reward in points."""
        started = perf_counter()
        successors, points = move(self.world, step, self.states, actions)
        self.stepping_seconds += perf_counter() - started
        self.observe(step, actions[None], successors[None], new_episode)
        return points

    def observe(self, step: int, actions: Array, successors: Array, new_episode: bool) -> bool:
        """Learn from L steps, (L, k). Tells whether a count doubled."""
        if step != self.step:
            raise RuntimeError(f"a block at step {self.step} was told about step {step}")
        started = perf_counter()
        doubled = self.learner.observe(step, self.states, actions, successors)
        self.states, self.step = successors[-1], step + len(actions)
        if new_episode:
            self.learner.end_episode()
        self.stepping_seconds += perf_counter() - started
        return doubled

    def refresh(self) -> Array:
        """Sample for the arms that are due, unless the run is over. Returns their positions."""
        if self.step > self.setup.method.horizon:
            return np.empty(0, np.int64)
        started = perf_counter()
        changed = self.learner.refresh(self.step)
        self.sampling_seconds += perf_counter() - started
        return changed

    def arrays(self) -> dict[str, Array]:
        return {"states": self.states, **self.learner.arrays()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over saved arrays. Arms beyond them have joined since, and start afresh."""
        for name, array in self.arrays().items():
            if name in saved:
                values = saved[name]
                array[: len(values)] = values

    def make_learner(self) -> Learner:
        arms, learner, seed = self.setup.arms, self.setup.method.learner, self.setup.method.seed
        if callable(learner):
            return EpisodicLearner(arms, seed, learner)
        if learner in _EPISODIC_RULES:
            return EpisodicLearner(arms, seed, _EPISODIC_RULES[learner])
        if learner == "qwi":
            return Qwi(arms, seed, period=min(self.setup.total_arms, LONGEST_PERIOD))
        if learner == "oracle":
            assert self.setup.dynamics is not None
            return FixedLearner(fully_known(arms, self.setup.dynamics), seed, rules.posterior_mean)
        return FixedLearner(arms, seed, _FIXED_RULES[learner])
