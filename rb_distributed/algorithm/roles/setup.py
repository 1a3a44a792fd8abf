"""What each side is told before the first step.

Of K blocks, block b holds the arms b, b + K, b + 2K, … Every block then gets its share of each group,
and arms that join later extend the blocks at their ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import learner_of
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.worlds.matrices import World, world_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms, Dynamics
from rb_distributed.problem.features import Features
from rb_distributed.problem.rules import Rules, interval_of


@dataclass(frozen=True)
class Setup:
    """One side's share of a Plan. `dynamics` is given only to a side that simulates."""

    method: Method
    horizon: int
    blocks: int
    actors: int  # which hold the blocks in turn
    budget: int
    at_most: bool
    rules: Rules
    reward_unit: float
    arms: Arms
    dynamics: Dynamics | None
    features: Mapping[int, Features]  # by group, for the coordinator alone

    def world(self) -> World:
        assert self.dynamics is not None
        return world_of(self.arms, self.dynamics, self.method.seed)

    @property
    def interval(self) -> int:
        """The periods between an arm's turns, if all take turns."""
        return interval_of(self.arms.total, self.budget)

    def rota(self) -> Rota | None:
        """For simulated arms, whose numbers are their ids."""
        if not any(self.rules):
            return None
        control = self.rules.controls(self.method.seed, self.arms.numbers.tolist())
        return Rota.of(self.rules, self.budget // self.method.shards, control)

    def learner(self) -> Learner:
        arms = self.arms
        kind = self.method.kind
        if kind.sees_truth:
            assert self.dynamics is not None
            arms = replace(arms, known=self.dynamics.truth)
        learner = learner_of(kind, arms, self.method.seed)
        learner.doubles = self.method.doubling != "none"
        return learner


def interleave(parts: Sequence[Array]) -> Array:
    """The blocks' arrays as one, in the order of the arms."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
    for number, part in enumerate(parts):
        whole[number :: len(parts)] = part
    return whole
