"""What a simulation lets its learner see. The true states stay on this side."""

from typing import NamedTuple, Protocol

import numpy as np

from rb_distributed.algorithm.learning.gaps.visit_learner import VisitLearner
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.worlds.matrices import World
from rb_distributed.algorithm.worlds.play import Played, Policy, play
from rb_distributed.algorithm.worlds.visits import VisitPolicy, play_visits
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.options import Observed


class Stage(NamedTuple):
    """Where a learner's tables are played."""

    world: World
    rota: Rota | None
    at_most: bool


class Sight(Protocol):
    def visible(self, states: Array) -> Array:
        """What shows of the states now."""

    def readings(self, states: Array, actions: Array, successors: Array) -> Array:
        """What L steps from `states` show, (L, k)."""

    def play(self, learner: Learner, stage: Stage, step: int, budgets: Array, states: Array) -> Played:
        """Follow the learner's tables until a count doubles. The learner is not told."""


class _Always:
    def visible(self, states: Array) -> Array:
        return states

    def readings(self, states: Array, actions: Array, successors: Array) -> Array:
        return successors

    def play(self, learner: Learner, stage: Stage, step: int, budgets: Array, states: Array) -> Played:
        policy = Policy(learner.table, learner.left.copy(), stage.at_most)
        return play(stage.world, policy, step, budgets, states, stage.rota)


class _OnAction:
    def visible(self, states: Array) -> Array:
        return np.full(len(states), MISSING, np.int16)

    def readings(self, states: Array, actions: Array, successors: Array) -> Array:
        return np.where(actions, np.vstack([states, successors[:-1]]), np.int16(MISSING))

    def play(self, learner: Learner, stage: Stage, step: int, budgets: Array, states: Array) -> Played:
        assert isinstance(learner, VisitLearner)
        last_readings = learner.last_readings
        policy = VisitPolicy(
            learner.table,
            last_readings.seen.copy(),
            last_readings.age.copy(),
            learner.left.copy(),
            stage.at_most,
        )
        return play_visits(stage.world, policy, step, budgets, states, stage.rota)


SIGHTS: dict[Observed, Sight] = {"always": _Always(), "on-action": _OnAction()}
