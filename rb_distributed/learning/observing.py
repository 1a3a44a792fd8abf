"""The ways in which arms are observed, each with its learner."""

from collections.abc import Callable

from rb_distributed.learning.gap_learner import GapLearner
from rb_distributed.learning.learner import EpisodicLearner, IndexRule
from rb_distributed.options import Observed
from rb_distributed.problem.arrays import Arms

_LEARNERS: dict[Observed, Callable[[Arms, int, IndexRule], EpisodicLearner]] = {
    "always": EpisodicLearner,
    "irregularly": GapLearner,
}


def episodic_learner(arms: Arms, seed: int, rule: IndexRule) -> EpisodicLearner:
    return _LEARNERS[arms.observed](arms, seed, rule)
