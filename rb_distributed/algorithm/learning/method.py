"""How the arms learn. Beside the problem, and a protocol that says so, only this changes a decision."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from pydantic import Field, PlainValidator

from rb_distributed.algorithm.learning.catalog import LEARNERS, LearnerKind, each_episode
from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.settings import read_name
from rb_distributed.common.checking import Checked
from rb_distributed.limits import MAX_SEED
from rb_distributed.options import Doubling, Prior


def _learner(value: object) -> object:
    if callable(value):
        return value
    if not (isinstance(value, str) and read_name(value).base in LEARNERS):
        raise ValueError(f"must be one of {', '.join(LEARNERS)} or a function, got {value!r}")
    return str(read_name(value))


class Method(Checked):
    """`run` documents the fields."""

    seed: int = Field(default=0, ge=0, le=MAX_SEED)
    learner: Annotated[str | IndexRule, PlainValidator(_learner)] = "tsde"
    doubling: Doubling = "global"
    prior: Prior = "independent"

    @property
    def kind(self) -> LearnerKind:
        if not isinstance(self.learner, str):
            return each_episode(self.learner)
        base, settings = read_name(self.learner)
        kind = LEARNERS[base]
        return replace(kind, make=partial(kind.make, **dict(settings))) if settings else kind

    @property
    def pooled(self) -> bool:
        return self.prior == "pooled" and self.kind.has_posterior
