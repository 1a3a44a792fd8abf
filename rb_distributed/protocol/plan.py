"""What each side is told before the first step.

Of K blocks, block b holds the arms b, b + K, b + 2K, … Every block then gets its share of each group,
and arms that join later extend the blocks at their ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.learning.joint import check_joint_size
from rb_distributed.learning.learner import IndexRule
from rb_distributed.problem.arrays import Arms, Dynamics, arms_of, dynamics_of, reward_unit, simulated_groups
from rb_distributed.problem.model import Group, Problem
from rb_distributed.problem.numbers import Array

_LARGE = 40  # any number of states that takes the index kernel for large arms
_WITHOUT_POSTERIOR = ("qwi", "oracle", "myopic", "random")


@dataclass(frozen=True)
class Method:
    """How decisions are made and communicated. The protocol "live" takes its states from outside."""

    seed: int
    horizon: int
    learner: str | IndexRule = "tsde"
    doubling: str = "global"
    prior: str = "independent"
    protocol: str = "gather"

    @property
    def episodic(self) -> bool:
        return self.learner not in _WITHOUT_POSTERIOR

    @property
    def pooled(self) -> bool:
        return self.episodic and self.prior == "pooled"


@dataclass(frozen=True)
class Setup:
    """One side's share of a Plan. `dynamics` is given only where arms are simulated."""

    method: Method
    total_arms: int
    blocks: int
    budget: int
    at_most: bool
    reward_unit: float
    arms: Arms
    dynamics: Dynamics | None


@dataclass(frozen=True)
class Plan:
    problem: Problem
    method: Method
    group: Array  # of each arm, (n,)
    blocks: int = 1

    @classmethod
    def simulating(cls, problem: Problem, method: Method) -> "Plan":
        """The plan of a simulation. Raises InputError if problem, learner and protocol do not fit."""
        problem.check_simulable()
        plan = cls(problem, method, simulated_groups(problem))
        if method.learner == "qwi" and method.protocol == "episode":
            raise InputError(
                "protocol: 'episode' plays from fixed index tables, but qwi changes its indices at every "
                "step; use gather or top-m"
            )
        if method.learner == "optimal-tsde":
            if method.protocol != "gather":
                raise InputError(
                    f"protocol: {method.protocol!r} ranks arms by index, but optimal-tsde needs every "
                    "arm's state and sampled model; use gather"
                )
            if method.doubling == "local":
                raise InputError("doubling: optimal-tsde solves all arms together, so it needs 'global'")
            plan.check_exactly_solvable()
        return plan

    @property
    def arms(self) -> int:
        return len(self.group)

    @property
    def simulated(self) -> bool:
        return self.method.protocol != "live"

    def check_exactly_solvable(self) -> None:
        """Raise InputError if the arms are too many for the exact joint solver."""
        sizes = np.array([group.size for group in self.problem.group])[self.group]
        check_joint_size(sizes, self.problem.budget, self.problem.budget_rule == "at-most")

    def known_arms(self) -> Arms:
        return arms_of(self.problem, np.arange(self.arms), self.group)

    def as_oracle(self) -> "Plan":
        """The Whittle policy of the true model, on the same random numbers."""
        return replace(
            self, method=Method(self.method.seed, self.method.horizon, "oracle", protocol="episode")
        )

    def split(self, blocks: int) -> "Plan":
        return replace(self, blocks=blocks)

    def block(self, number: int) -> Setup:
        return self._setup(np.arange(number, self.arms, self.blocks), self.simulated)

    def coordinator(self) -> Setup:
        return self._setup(np.arange(self.arms), simulates=self.method.protocol == "episode")

    def rehearsal(self) -> "Plan":
        """A few steps of a tiny problem that uses the same kernels, to compile or load them early."""
        sizes = {min(group.size, _LARGE) for group in self.problem.group}
        groups = [
            Group.model_validate(
                {"name": str(i), "count": 1, "states": size, "rewards": {"active": range(size)}}
                | {"transitions": {"passive": "frozen", "active": "reset"}}
            )
            for i, size in enumerate([min(sizes), max(sizes)])
        ]
        learner = self.method.learner if isinstance(self.method.learner, str) else "tsde"
        protocol = self.method.protocol if self.simulated else "gather"
        method = replace(self.method, seed=0, horizon=6, learner=learner, protocol=protocol)
        return Plan(Problem(budget=1, group=tuple(groups)), method, np.arange(2, dtype=np.int32))

    def _setup(self, numbers: Array, simulates: bool) -> Setup:
        problem = self.problem
        arms = arms_of(problem, numbers, self.group[numbers])
        return Setup(
            method=self.method,
            total_arms=self.arms,
            blocks=self.blocks,
            budget=problem.budget,
            at_most=problem.budget_rule == "at-most",
            reward_unit=reward_unit(problem, arms),
            arms=arms,
            dynamics=dynamics_of(problem, arms) if simulates else None,
        )


def interleave(parts: Sequence[Array]) -> Array:
    """The blocks' arrays as one, in the order of the arms."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
    for number, part in enumerate(parts):
        whole[number :: len(parts)] = part
    return whole
