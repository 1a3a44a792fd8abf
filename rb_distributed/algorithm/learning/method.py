"""How the arms learn. Beside the problem, and a protocol that says so, only this changes a decision.

`--help` reads this file, so it imports no numerical code.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from rb_distributed.algorithm.learning.catalog import LEARNERS, LearnerKind, each_episode
from rb_distributed.algorithm.learning.settings import LEARNER_SETTINGS
from rb_distributed.algorithm.named_settings import read_name
from rb_distributed.algorithm.policy_names import (
    DEFAULT_POLICY,
    DEFAULT_WITH_COSTS,
    POLICIES,
    POLICY_SETTINGS,
    plans_by_prices,
)
from rb_distributed.common.declaring import Options, option
from rb_distributed.limits import MAX_SEED
from rb_distributed.options import Doubling, Prior

if TYPE_CHECKING:
    from rb_distributed.algorithm.learning.learner import IndexRule
    from rb_distributed.problem.model import Problem
else:
    IndexRule = Any


def _learner(value: object) -> object:
    if callable(value):
        return value
    if not (isinstance(value, str) and read_name(value, LEARNER_SETTINGS).base in LEARNERS):
        raise ValueError(f"must be one of {', '.join(LEARNERS)} or a function, got {value!r}")
    return str(read_name(value, LEARNER_SETTINGS))


def _policy(value: object) -> str:
    if not (isinstance(value, str) and read_name(value, POLICY_SETTINGS).base in POLICIES):
        raise ValueError(f"must be one of {', '.join(POLICIES)}, got {value!r:.60}")
    return str(read_name(value, POLICY_SETTINGS))


class PolicyOption(Options):
    """For any job that takes a policy. If it takes a doubling rule too, that one's default follows."""

    policy: Annotated[str, PlainValidator(_policy)] = option(
        DEFAULT_POLICY,
        f"How models become actions: {', '.join(POLICIES)}. Those that plan by prices take "
        "settings, as in 'lookahead(steps=30,rounds=20)'. The oracle plays the same policy. Where actions "
        f"have costs, {DEFAULT_WITH_COSTS} takes the default's place.",
        fixed=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _prices_go_by_the_time_rule(cls, given: Any) -> Any:
        """Each new sample takes a new search for prices."""
        has_prices = isinstance(given, dict) and plans_by_prices(given.get("policy"))
        return {"doubling": "none", **given} if has_prices and "doubling" in cls.model_fields else given

    def suited_to(self, problem: "Problem") -> Self:
        """With the defaults for this problem, since only two actions at a cost of 1 have Whittle indices."""
        if problem.counts_arms or "policy" in self.model_fields_set:
            return self
        return self.model_validate(self.given(type(self)) | {"policy": DEFAULT_WITH_COSTS})


class Method(PolicyOption):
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
        "faster. A policy by prices takes 'none' unless it is told otherwise.",
        fixed=True,
    )
    prior: Prior = option(
        "independent", "'pooled' lets the arms of a group learn from each other.", fixed=True
    )

    @property
    def kind(self) -> LearnerKind:
        if not isinstance(self.learner, str):
            return each_episode(self.learner)
        base, settings = read_name(self.learner, LEARNER_SETTINGS)
        kind = LEARNERS[base]
        return replace(kind, make=partial(kind.make, **dict(settings))) if settings else kind

    @property
    def pooled(self) -> bool:
        return self.prior == "pooled" and self.kind.has_posterior
