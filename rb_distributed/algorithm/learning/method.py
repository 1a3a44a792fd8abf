"""How the arms learn. Beside the problem, and a protocol that says so, only this changes a decision.

`--help` reads this file, so it imports no numerical code.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from rb_distributed.algorithm.learning.catalog import LEARNERS, LearnerKind, each_episode
from rb_distributed.algorithm.learning.settings import read_name
from rb_distributed.common.declaring import Options, option
from rb_distributed.limits import MAX_SEED
from rb_distributed.options import Doubling, Prior

if TYPE_CHECKING:
    from rb_distributed.algorithm.learning.learner import IndexRule
else:
    IndexRule = Any


def _learner(value: object) -> object:
    if callable(value):
        return value
    if not (isinstance(value, str) and read_name(value).base in LEARNERS):
        raise ValueError(f"must be one of {', '.join(LEARNERS)} or a function, got {value!r}")
    return str(read_name(value))


class Method(Options):
    seed: int = option(
        0,
        "The same seed gives the same decisions, wherever they are computed.",
        fixed=True,
        ge=0,
        le=MAX_SEED,
    )
    learner: Annotated[str | IndexRule, PlainValidator(_learner)] = option(
        "tsde",
        f"How the arms learn their indices: {', '.join(LEARNERS)}. qwi and wiql take settings, as in "
        "'qwi(q_rate=0.3,period=1)'. Python also takes a function from a Belief to indices.",
        fixed=True,
    )
    doubling: Doubling = option(
        "global",
        "Who samples a new model when an arm has been in some state and action twice as often as at its last "
        "sample: all arms ('global', the paper's rule), that arm alone ('local') or 'none'. The last two are "
        "faster.",
        fixed=True,
    )
    prior: Prior = option(
        "independent", "'pooled' lets the arms of a group learn from each other.", fixed=True
    )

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
