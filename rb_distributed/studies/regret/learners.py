"""The learners of a regret study, from how the user names them."""

import re
from collections.abc import Mapping, Sequence
from typing import get_args

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.common.checking import explained
from rb_distributed.common.loading import named_object
from rb_distributed.common.names import distinct_names
from rb_distributed.errors import InputError
from rb_distributed.options import Doubling, Prior
from rb_distributed.studies.shared.contest import RANDOM_PLAY, Setting

_SUFFIXES = dict.fromkeys(get_args(Prior), "prior") | dict.fromkeys(get_args(Doubling), "doubling")
_BEFORE_SUFFIX = re.compile(r"\+(?![^(]*\)|.*:)")  # not among settings in brackets, nor in a file's path


def settings_of(learners: Sequence[str | IndexRule], common: Mapping[str, object]) -> dict[str, Setting]:
    """By the names that tables give them. "file.py:ucb+pooled" is called "ucb+pooled"."""
    learners = [_spelled_alike(each) if isinstance(each, str) else each for each in learners]
    if len({each if isinstance(each, str) else id(each) for each in learners}) < len(learners):
        raise InputError("learners: give none twice")
    names = distinct_names([each.rpartition(":")[2] if isinstance(each, str) else each for each in learners])
    if RANDOM_PLAY in names:
        raise InputError(f"learners: the name {RANDOM_PLAY!r} is taken by the baseline; give yours another")
    return {name: Setting(_method(each, common)) for name, each in zip(names, learners, strict=True)}


def _spelled_alike(learner: str) -> str:
    """With its settings written as `run` names them."""
    if ":" in learner:
        return learner
    base, *suffixes = _BEFORE_SUFFIX.split(learner)
    with explained():
        return "+".join([str(Method(learner=base).learner), *suffixes])


def _method(learner: str | IndexRule, common: Mapping[str, object]) -> Method:
    options: dict[str, object] = {**common, "learner": learner}
    if isinstance(learner, str):
        base, *suffixes = _BEFORE_SUFFIX.split(learner)
        if unknown := [suffix for suffix in suffixes if suffix not in _SUFFIXES]:
            raise InputError(f"learners: {learner!r} has +{unknown[0]}; use +{', +'.join(_SUFFIXES)}")
        options["learner"] = named_object("learners", base) if ":" in base else base
        options |= {_SUFFIXES[suffix]: suffix for suffix in suffixes}
    with explained():
        return Method.model_validate(options)
