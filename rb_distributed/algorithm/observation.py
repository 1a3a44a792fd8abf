"""The ways in which arms are observed. Each is one object, which owns all that differs between them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.catalog import LearnerKind
from rb_distributed.algorithm.learning.gaps import pairs
from rb_distributed.algorithm.learning.gaps.gap_learner import GapLearner
from rb_distributed.algorithm.learning.gaps.visit_learner import VisitLearner
from rb_distributed.algorithm.learning.learner import EpisodicLearner, Learner
from rb_distributed.algorithm.planning.by_age.tables import AGES, at_age
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.options import Observed
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.model import Problem

_AGES_PER_SAMPLE = 40


@dataclass(frozen=True)
class Observation:
    """The paper's: every arm's state is seen at every step."""

    name: ClassVar[Observed] = "always"
    sees_states: ClassVar[bool] = True  # of the arms among which it chooses
    has_gaps: ClassVar[bool] = False  # readings that are several periods apart teach too
    episodic: ClassVar[type[EpisodicLearner]] = EpisodicLearner
    evidence: ClassVar[tuple[str, ...]] = ("counts",)  # the learner's arrays that hold what arms have shown

    def simulated(self, problem: Problem) -> Problem:
        """The problem as it is simulated."""
        return problem

    def learner(self, kind: LearnerKind, arms: Arms, seed: int) -> Learner:
        return kind.make(arms, seed)

    def visible(self, states: Array) -> Array:
        """What a simulation lets the learner see of the states now."""
        return states

    def readings(self, states: Array, actions: Array, successors: Array) -> Array:
        """What it lets it see of L steps from `states`, (L, k)."""
        return successors

    def by_state(self, table: Array, interval: int) -> Array:
        """A learner's table as (k, S). Where indices go by age too, that is `interval`."""
        return table

    def bytes_per_arm(self, width: int) -> int:
        """What the learner keeps beyond its counts and indices."""
        return 0

    def work_per_sample(self, width: int) -> int:
        """In steps of one arm."""
        return 10 + width**2 // 3 + width**3 // 100

    def joined(self, name: str, parts: list[Array], dealing: Dealing) -> Array:
        """One of the learner's arrays for all arms, from each block's."""
        return dealing.joined(parts)

    def share(self, name: str, whole: Array, block: int, blocks: int) -> Array:
        """Undoes `joined`."""
        return whole[block::blocks]


class Irregular(Observation):
    """Arms are not read in every period. The learner keeps a table of "gaps", with a row per kind of pair."""

    name: ClassVar[Observed] = "irregularly"
    has_gaps = True
    episodic: ClassVar[type[EpisodicLearner]] = GapLearner
    evidence = "counts", "gaps"

    def simulated(self, problem: Problem) -> Problem:
        return problem.changed(observed="always")  # a simulation leaves no gaps

    def bytes_per_arm(self, width: int) -> int:
        return 16 * width**2 + 500  # effective counts, and some dozens of gaps

    def joined(self, name: str, parts: list[Array], dealing: Dealing) -> Array:
        return pairs.joined(parts) if name == "gaps" else dealing.joined(parts)

    def share(self, name: str, whole: Array, block: int, blocks: int) -> Array:
        return whole[pairs.owners(whole) % blocks == block] if name == "gaps" else whole[block::blocks]


class OnAction(Irregular):
    """Only acting on an arm shows its state, so its index goes by its last reading and that reading's age."""

    name = "on-action"
    sees_states = False
    episodic = VisitLearner

    def simulated(self, problem: Problem) -> Problem:
        return problem

    def learner(self, kind: LearnerKind, arms: Arms, seed: int) -> Learner:
        assert kind.on_action
        return VisitLearner(arms, seed, kind.on_action, learns=kind.has_posterior)

    def visible(self, states: Array) -> Array:
        return np.full(len(states), MISSING, np.int16)

    def readings(self, states: Array, actions: Array, successors: Array) -> Array:
        return np.where(actions, np.vstack([states, successors[:-1]]), np.int16(MISSING))

    def by_state(self, table: Array, interval: int) -> Array:
        return at_age(table, interval)

    def bytes_per_arm(self, width: int) -> int:
        return super().bytes_per_arm(width) + 8 * (width + 1) * len(AGES)  # its table, and that in a snapshot

    def work_per_sample(self, width: int) -> int:
        return _AGES_PER_SAMPLE * super().work_per_sample(width)


_BY_NAME = {observation.name: observation for observation in (Observation(), Irregular(), OnAction())}


def observation_of(problem: Problem) -> Observation:
    return _BY_NAME[problem.observed]
