"""Making a store from a problem and, perhaps, a history."""

import math
from collections.abc import Collection, Mapping
from itertools import compress
from pathlib import Path
from typing import Annotated

import numpy as np

from rb_distributed.algorithm.learning.catalog import LIVE_LEARNERS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.checking import explained, one_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import silent
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import final_states
from rb_distributed.problem.features import Value
from rb_distributed.problem.group import ACTIONS
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.deciding.readings import moves_in_history
from rb_distributed.programme.live.protocol.learners import is_final
from rb_distributed.programme.live.requests.suspicions import one_sided_warnings
from rb_distributed.programme.live.results import Created
from rb_distributed.programme.live.store.entries import Calendar, Members
from rb_distributed.programme.live.store.migrations import new_store
from rb_distributed.programme.logs.history import read_history
from rb_distributed.programme.tables.reading import Table

_TIMES_KEPT = 400  # enough days to show whether the day or the month comes first


class LiveMethod(Method):
    """Fixed for the life of a store."""

    learner: Annotated[str, one_of(LIVE_LEARNERS)]


def create_store(
    path: Path, problem: Problem, method: LiveMethod, log: Table | None, **options: object
) -> Created:
    """`options` are keys of a LogLayout."""
    if path.exists():
        raise InputError(f"{path}: exists already, and nothing is overwritten")
    with explained():
        LogLayout.model_validate(options)
    check_rewards_given(problem)
    planned = range(problem.arms)
    problem = _as_the_learner_sees(problem)
    unused = []
    if problem.feature_names and not method.pooled:
        unused.append("the features are used only with --prior pooled")
    layout = (problem.log or STANDARD).model_copy(
        update={name: value for name, value in options.items() if value}
    )
    calendar = Calendar(layout.period, layout.date_order, ())
    if log is None:
        check_turns(problem, method.seed, planned)
        counts = np.zeros((0, 2, problem.width, problem.width), np.int32)
        new_store(
            path,
            problem,
            method,
            calendar,
            _members(problem, [], np.zeros(0, np.int32), {}),
            {"counts": counts},
        )
        return Created(0, 0, unused)
    history = read_history(log, problem, silent, **options)
    moves = history.moves
    ids = history.ids
    observation = observation_of(problem)
    is_waiting = ~is_final(final_states(problem), history.group, history.ending.last_state)
    if observation.sees_states:
        last_moves = moves.time > moves.time.max(initial=0) - history.period / 2
        is_waiting &= np.isin(np.arange(len(ids)), moves.arm[last_moves])
    check_turns(problem, method.seed, list(compress(ids, is_waiting)))
    arrays = {"counts": moves.counts(moves.arm, len(ids), problem.width), **history.ending.arrays}
    if observation.has_gaps:
        arrays["gaps"] = moves.gaps(moves.arm)
    period = history.period if math.isfinite(history.period) else None
    calendar = calendar._replace(period=period, history=tuple(history.ending.spellings[-_TIMES_KEPT:]))
    new_store(
        path, problem, method, calendar, _members(problem, ids, history.group, history.features), arrays
    )
    one_sided = one_sided_warnings(problem, moves_in_history(arrays, history.group, len(problem.group)))
    return Created(len(ids), len(moves.arm), history.warnings + one_sided + unused)


def _members(problem: Problem, ids: list[str], group: Array, by_name: Mapping[str, list[Value]]) -> Members:
    features = np.full((len(ids), max(len(each.features) for each in problem.group)), None, object)
    columns = {name: np.array(values, object) for name, values in by_name.items()}
    for g in np.unique(group).tolist():
        for f, name in enumerate(problem.group[g].features):
            features[group == g, f] = columns[name][group == g]
    return Members(ids, group, features, np.zeros(len(ids), bool))


def check_rewards_given(problem: Problem) -> None:
    problem.check_rewards_given("the live scheduler is told the arms' states, and not what they earned")
    problem.check_passive_or_active("the live scheduler")


def check_turns(problem: Problem, seed: int, ids: Collection[object]) -> None:
    """Raise InputError if `max_wait` cannot be kept for these arms."""
    controls = int(problem.rules.controls(seed, ids).sum())
    if shortage := problem.rules.shortage(len(ids) - controls, problem.budget):
        raise InputError(shortage)


def _as_the_learner_sees(problem: Problem) -> Problem:
    """Without counts, and without the transitions and features' values that only a simulator may read."""
    groups = []
    for g, group in enumerate(problem.group):
        if group.rewards_differ:
            raise InputError(f"group[{g}].rewards: arms join by id, so a group needs one row of rewards")
        known = {word: group.transitions[ACTIONS.index(word)] for word in group.known}
        for word, value in known.items():
            if getattr(value, "ndim", 0) == 3:
                raise InputError(
                    f"group[{g}].transitions.{word}: arms join by id, so a group needs one known matrix"
                )
        groups.append({**dict(group), "count": None, "transitions": known, "features": list(group.features)})
    return problem.changed(group=groups)
