"""The ways of observing, each with what it means for a programme's periods."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import AS_TOLD, LASTING, VISITS
from rb_distributed.algorithm.observation import Irregular, Observation, OnAction
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.protocol.learners import LiveGapLearner, LiveLearner, LiveVisitLearner


@dataclass(frozen=True)
class Reports(Observation):
    """A period brings the states that the arms are in now. An arm without one is absent."""

    action_lasts: bool = False
    live_learner: ClassVar[type[LiveLearner]] = LiveLearner
    read_in: ClassVar[str] = "in"  # as in "40% in good repair"
    outcomes: ClassVar[tuple[str, str]] = "arms that were left alone fare", "arms that were acted on fare"

    @property
    def mode(self) -> int:
        """What is done between two readings."""
        return LASTING if self.action_lasts else AS_TOLD

    def present(self, states: Array) -> Array:
        return np.asarray(states != MISSING)

    def presumed_actions(self, as_listed: Array, said_done: Array) -> Array:
        """Those after a decision, where the next request says nothing of them."""
        return as_listed

    def with_shown_actions(self, actions: Array, states: Array) -> Array:
        """`actions`, overruled by those that these readings prove."""
        return actions

    def rested_while_skipped(self, acted: Array) -> Array:
        """The arms whose last action came before the periods that passed without a decision."""
        return np.ones(len(acted), bool)


class IrregularReports(Irregular, Reports):
    live_learner: ClassVar[type[LiveLearner]] = LiveGapLearner


class Visits(OnAction, Reports):
    """A period brings what the last one's visits found, and an arm needs no reading to be selected."""

    live_learner = LiveVisitLearner
    read_in = "found in"
    outcomes = "visits find arms", "visits find arms"
    mode = VISITS

    def present(self, states: Array) -> Array:
        return np.ones(len(states), bool)

    def presumed_actions(self, as_listed: Array, said_done: Array) -> Array:
        return np.asarray(said_done == 1)

    def with_shown_actions(self, actions: Array, states: Array) -> Array:
        return np.where(states != MISSING, 1, actions)

    def rested_while_skipped(self, acted: Array) -> Array:
        return ~acted


def live_observation_of(problem: Problem) -> Reports:
    by_name = {kind.name: kind for kind in (Reports, IrregularReports, Visits)}
    return by_name[problem.observed](problem.action_lasts)
