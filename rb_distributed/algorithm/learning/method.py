"""How the arms learn. Beside the problem, and a protocol that says so, only this changes a decision."""

from typing import Annotated

from pydantic import Field, PlainValidator

from rb_distributed.algorithm.learning.catalog import LEARNERS, LearnerKind, each_episode
from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.common.checking import Checked
from rb_distributed.limits import MAX_SEED
from rb_distributed.options import Doubling, Prior


def _learner(value: object) -> object:
    if not (callable(value) or (isinstance(value, str) and value in LEARNERS)):
        raise ValueError(f"must be one of {', '.join(LEARNERS)} or a function, got {value!r}")
    return value


class Method(Checked):
    """`run` documents the fields."""

    seed: int = Field(default=0, ge=0, le=MAX_SEED)
    learner: Annotated[str | IndexRule, PlainValidator(_learner)] = "tsde"
    doubling: Doubling = "global"
    prior: Prior = "independent"

    @property
    def kind(self) -> LearnerKind:
        return LEARNERS[self.learner] if isinstance(self.learner, str) else each_episode(self.learner)

    @property
    def pooled(self) -> bool:
        return self.prior == "pooled" and self.kind.has_posterior
