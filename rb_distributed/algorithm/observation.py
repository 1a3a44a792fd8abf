"""The ways in which arms are observed, each with its learner."""

from rb_distributed.algorithm.learning.catalog import LearnerKind
from rb_distributed.algorithm.learning.gaps.gap_learner import GapLearner
from rb_distributed.algorithm.learning.gaps.visit_learner import VisitLearner
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.problem.arrays import Arms


def learner_of(kind: LearnerKind, arms: Arms, seed: int) -> Learner:
    if arms.observed == "on-action":
        assert kind.on_action
        return VisitLearner(arms, seed, kind.on_action, learns=kind.has_posterior)
    if arms.observed == "irregularly" and kind.rule:
        return GapLearner(arms, seed, kind.rule)
    return kind.make(arms, seed)
