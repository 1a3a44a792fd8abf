"""A job as an engine runs it: the problem, the method, the protocol and how the arms are split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Generic, Self

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.learning.probe import LearnerProbe
from rb_distributed.algorithm.observation import Observation, observation_of
from rb_distributed.algorithm.protocols.protocol import C, Protocol
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.algorithm.worlds.matrices import MatrixWorld
from rb_distributed.algorithm.worlds.points import ANY_REWARD_UNIT, in_points
from rb_distributed.algorithm.worlds.simulators.tryout import SimulatorProbe
from rb_distributed.algorithm.worlds.simulators.world import Simulators
from rb_distributed.algorithm.worlds.world import World, WorldMaker
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms, arms_of, no_arms, true_matrices
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Problem


@dataclass(frozen=True)
class Plan(Generic[C]):
    problem: Problem
    method: Method
    protocol: Protocol[C]
    group: Array  # of each arm, (n,)
    horizon: int = NEVER
    features: Mapping[int, Features] = field(default_factory=dict)  # of each group's arms, where it has any
    actors: int = 1
    world: WorldMaker = MatrixWorld.of
    records: bool = False

    @property
    def blocks(self) -> int:
        return self.protocol.blocks(self.actors)

    @property
    def shards(self) -> Dealing:
        return self.protocol.dealing(self.arms, self.method.seed)

    @property
    def dealing(self) -> Dealing:
        """Of the arms to the blocks."""
        return self.shards._replace(blocks=self.blocks)

    @property
    def observation(self) -> Observation:
        return observation_of(self.problem)

    @property
    def simulators(self) -> Simulators | None:
        """The user's, if they are the world."""
        return self.world if isinstance(self.world, Simulators) else None

    @property
    def arms(self) -> int:
        return len(self.group)

    def split(self, actors: int) -> Self:
        return replace(self, actors=actors)

    def without_function(self) -> Self:
        """Without the user's code, so that it pickles. RB-TSDE keeps the same posterior as any function."""
        learner = self.method.learner if isinstance(self.method.learner, str) else Method().learner
        method = self.method.model_copy(update={"learner": learner})
        world = self.simulators.without_function() if self.simulators else self.world
        return replace(self, method=method, protocol=self.protocol.without_functions(), world=world)

    def blocks_of(self, actor: int) -> list[Setup]:
        """An actor's blocks share their tables, so that those are built, sent and held only once."""
        numbers = list(map(self.dealing.arms_of, range(actor, self.blocks, self.actors)))
        ends = np.cumsum([len(own) for own in numbers]).tolist()
        parts = [slice(start, end) for start, end in pairwise([0, *ends])]
        arms = self._known_of(np.concatenate(numbers))
        shared = self._setup(arms, simulates=False)
        worlds = self._worlds(arms, parts) if self.protocol.blocks_simulate else [None] * len(parts)
        return [
            replace(shared, arms=arms.part(own), world=world)
            for own, world in zip(parts, worlds, strict=True)
        ]

    def coordinator(self) -> Setup:
        setup = self._setup(self.all_arms(), self.protocol.coordinator_simulates)
        return replace(setup, features=self.features)

    def all_arms(self) -> Arms:
        return arms_of(self.problem, np.arange(self.arms), self.group, self._group_tables)

    def probes(self) -> list[Probe]:
        """One for each function of the user's."""
        seed = self.method.seed
        probes: list[Probe] = []
        if self.simulators:
            probes.append(SimulatorProbe(self.simulators.roster(self.problem, self._few_arms(3), seed)))
        if callable(self.method.learner):
            probes.append(LearnerProbe(self.method.learner, self._few_arms(16), seed, self.horizon))
        return probes + self.protocol.probes(self.arms, self.horizon)

    def _few_arms(self, most: int) -> Arms:
        """Spread evenly from the first to the last."""
        numbers = np.unique(np.ceil(np.linspace(0, self.arms - 1, most)))
        return arms_of(self.problem, numbers.astype(int), self.group, self._group_tables)

    @cached_property
    def _group_tables(self) -> Arms:
        return no_arms(self.problem)

    def _known_of(self, numbers: Array) -> Arms:
        """What the learner of these arms may know."""
        arms = arms_of(self.problem, numbers, self.group, self._group_tables)
        return replace(arms, known=true_matrices(self.problem, arms)) if self.method.kind.sees_truth else arms

    def _worlds(self, arms: Arms, parts: Sequence[slice]) -> Sequence[World]:
        seed = self.method.seed
        # The built-in worlds are cut into parts, which share their tables.
        if self.simulators:
            return list(map(self.simulators(self.problem, arms, seed).part, parts))
        if self.world == MatrixWorld.of:
            return list(map(MatrixWorld.of(self.problem, arms, seed).part, parts))
        return [self.world(self.problem, arms.part(own), seed) for own in parts]

    def _setup(self, arms: Arms, simulates: bool) -> Setup:
        problem = self.problem
        return Setup(
            method=self.method,
            observation=self.observation,
            horizon=self.horizon,
            dealing=self.dealing,
            shards=self.protocol.shards,
            actors=self.actors,
            budget=problem.budget if arms.counts_arms else 0,
            budgets=problem.budgets,
            has_costs=problem.has_costs,
            at_most=problem.at_most,
            rules=problem.rules,
            reward_unit=ANY_REWARD_UNIT if self.simulators else in_points(arms)[0],
            arms=arms,
            world=self.world(problem, arms, self.method.seed) if simulates else None,
            features={},
            runs_users_code=callable(self.method.learner) or self.simulators is not None,
            records=self.records,
        )
