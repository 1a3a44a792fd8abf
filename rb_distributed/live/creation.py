"""Making a store from a problem and, perhaps, a history."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import numpy as np

from rb_distributed.checking import explained, one_of
from rb_distributed.errors import InputError
from rb_distributed.gaps.trail import Trail
from rb_distributed.learning.catalog import LIVE_LEARNERS
from rb_distributed.learning.method import Method
from rb_distributed.live.results import Created
from rb_distributed.live.store.entries import Member
from rb_distributed.live.store.migrations import new_store
from rb_distributed.logs.history import read_history
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import ACTIONS, Problem
from rb_distributed.progress import silent
from rb_distributed.tables.reading import Table


class LiveMethod(Method):
    """Fixed for the life of a store."""

    learner: Annotated[str, one_of(LIVE_LEARNERS)] = "tsde"


def create_store(
    path: Path, problem: Problem, method: LiveMethod, log: Table | None, **options: object
) -> Created:
    """`options` are keys of a LogLayout."""
    if path.exists():
        raise InputError(f"{path}: exists already, and nothing is overwritten")
    with explained():
        LogLayout.model_validate(options)
    planned = range(problem.arms)
    problem = _as_the_learner_sees(problem)
    unused = []
    if problem.feature_names and not method.pooled:
        unused.append("the features are used only with --prior pooled")
    if log is None:
        check_turns(problem, method.seed, planned)
        new_store(
            path, problem, method, [], {"counts": np.zeros((0, 2, problem.width, problem.width), np.int32)}
        )
        return Created(0, 0, unused)
    history = read_history(log, problem, silent, **options)
    moves = history.moves
    ids = history.ids
    present = np.unique(moves.arm[moves.time > moves.time.max(initial=0) - history.period / 2])
    check_turns(problem, method.seed, [ids[arm] for arm in present])
    arms = [
        Member(arm, g, [history.features[name][n] for name in problem.group[g].features])
        for n, (arm, g) in enumerate(zip(ids, history.group.tolist(), strict=True))
    ]
    arrays = {"counts": moves.counts(moves.arm, len(ids), problem.width)}
    if problem.observed != "always":
        arrays["gaps"] = moves.gaps(moves.arm)
    trail = Trail.of(len(ids))._replace(seen=history.last_state, age=np.ones(len(ids), np.int32))
    new_store(path, problem, method, arms, arrays | trail.arrays())
    return Created(len(ids), len(moves.arm), history.warnings + unused)


def check_turns(problem: Problem, seed: int, ids: Collection[object]) -> None:
    """Raise InputError if `max_wait` cannot be kept for these arms."""
    controls = int(problem.rules.controls(seed, ids).sum())
    if shortage := problem.rules.shortage(len(ids) - controls, problem.budget):
        raise InputError(shortage)


def _as_the_learner_sees(problem: Problem) -> Problem:
    """Without counts, and without the transitions and features' values that only a simulator may read."""
    groups = []
    for g, group in enumerate(problem.group):
        known = {word: group.transitions[ACTIONS.index(word)] for word in group.known}
        for word, value in known.items():
            if getattr(value, "ndim", 0) == 3:
                raise InputError(
                    f"group[{g}].transitions.{word}: arms join by id, so a group needs one known matrix"
                )
        groups.append({**dict(group), "count": None, "transitions": known, "features": list(group.features)})
    return problem.changed(group=groups)
