"""A job as an engine runs it: the problem, the method, the two sides and how the arms are split."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, Self, cast

import numpy as np

from rb_distributed.algorithm.learning.episodes import NEVER
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.planning.by_age.tables import AGES
from rb_distributed.algorithm.planning.joint import check_joint_size
from rb_distributed.algorithm.roles.block import AnyBlock
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator, Stretch
from rb_distributed.algorithm.roles.messages import Block, Reply, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.sides import C, Sides
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import arms_of, dynamics_of, points_of
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Group, Problem

_LARGE = 40  # any number of states that takes the index kernel for large arms


@dataclass(frozen=True)
class Plan(Generic[C]):
    problem: Problem
    method: Method
    sides: Sides[C]
    group: Array  # of each arm, (n,)
    horizon: int = NEVER
    features: Mapping[int, Features] = field(default_factory=dict)  # of each group's arms, where it has any
    actors: int = 1

    @property
    def blocks(self) -> int:
        """Each shard is a block. Without shards, each actor holds one."""
        return self.method.shards if self.method.shards > 1 else self.actors

    @property
    def arms(self) -> int:
        return len(self.group)

    @property
    def bytes_per_arm(self) -> int:
        """What the learner keeps of each."""
        width = self.problem.width
        own = self.method.kind.bytes_per_cell * width**2 + 48 * width + 100
        if self.problem.observed != "always":
            own += 16 * width**2 + 500  # what gaps are worth, and some dozens of them
        if self.problem.observed == "on-action":
            own += 8 * (width + 1) * len(AGES)  # its table, and that in a snapshot
        return own

    def check_exactly_solvable(self) -> None:
        """Raise InputError if the arms are too many for the exact joint solver."""
        sizes = np.array([group.size for group in self.problem.group])[self.group]
        check_joint_size(sizes, self.problem.budget, self.problem.at_most)

    def split(self, actors: int) -> Self:
        return replace(self, actors=actors)

    def blocks_of(self, actor: int) -> list[Setup]:
        numbers = (np.arange(b, self.arms, self.blocks) for b in range(actor, self.blocks, self.actors))
        return [self._setup(own, self.sides.blocks_simulate) for own in numbers]

    def coordinator(self) -> Setup:
        return replace(
            self._setup(np.arange(self.arms), self.sides.coordinator_simulates), features=self.features
        )

    def rehearsal(self) -> "Plan[C]":
        """A few steps of a tiny problem that uses the same kernels, to compile or load them early."""
        sizes = {min(group.size, _LARGE) for group in self.problem.group}
        groups = [
            Group.model_validate(
                {"name": str(i), "count": 1, "states": size, "rewards": {"active": range(size)}}
                | {"transitions": {"passive": "frozen", "active": "reset"}}
            )
            for i, size in enumerate([min(sizes), max(sizes)])
        ]
        learner = self.method.learner if isinstance(self.method.learner, str) else Method().learner
        method = self.method.model_copy(
            update={"seed": 0, "learner": learner, "shards": min(self.method.shards, 2)}
        )
        features = {0: Features.of([[0.0]], [False])} if self.features else {}
        return Plan(
            Problem(
                budget=1,
                cooldown=int(any(self.problem.rules)),
                observed=self.problem.observed,
                group=tuple(groups),
            ),
            method,
            self.sides,
            np.arange(2, dtype=np.int32),
            6,
            features,
        )

    def _setup(self, numbers: Array, simulates: bool) -> Setup:
        problem = self.problem
        arms = arms_of(problem, numbers, self.group)
        return Setup(
            method=self.method,
            horizon=self.horizon,
            blocks=self.blocks,
            actors=self.actors,
            budget=problem.budget,
            at_most=problem.at_most,
            rules=problem.rules,
            reward_unit=points_of(arms).unit,
            arms=arms,
            dynamics=dynamics_of(problem, arms) if simulates else None,
            features={},
        )


class DirectLink:
    def __init__(self, blocks: list[AnyBlock]) -> None:
        self.blocks = blocks

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        return [
            request.serve(cast(Block, block)) for request, block in zip(requests, self.blocks, strict=True)
        ]

    def post(self, requests: Sequence[Request[Block, Reply]]) -> Callable[[], list[Reply]]:
        return partial(self.exchange, requests)


def connect_directly(plan: Plan[C]) -> C:
    plan = plan.split(1)
    setups = plan.blocks_of(0)
    link = DirectLink(list(map(plan.sides.block, setups)))
    whole = replace(setups[0], features=plan.features) if plan.blocks == 1 else plan.coordinator()
    return plan.sides.coordinator(whole, link)


def play_through(plan: Plan[SimulationCoordinator]) -> Stretch:
    return connect_directly(plan).advance(math.inf)
