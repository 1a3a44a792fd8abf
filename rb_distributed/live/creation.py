"""Making a store from a problem and, perhaps, a history."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from rb_distributed.checking import Checked, one_of
from rb_distributed.cluster.snapshot import Snapshot, pack
from rb_distributed.errors import InputError
from rb_distributed.learning.catalog import LIVE_LEARNERS
from rb_distributed.learning.method import Method
from rb_distributed.live.answers import Created
from rb_distributed.live.history import History, read_history
from rb_distributed.live.store import Store
from rb_distributed.options import DateOrder
from rb_distributed.problem.model import ACTIONS, Problem


class LiveMethod(Method):
    """Fixed for the life of a store."""

    learner: Annotated[str, one_of(LIVE_LEARNERS)] = "tsde"


class HistoryOptions(Checked):
    encoding: str | None
    date_order: DateOrder | None
    period: float | None = Field(gt=0, allow_inf_nan=False)


def create_store(
    path: Path, problem: Problem, method: LiveMethod, log: Path | None, options: HistoryOptions
) -> Created:
    if path.exists():
        raise InputError(f"{path}: exists already, and nothing is overwritten")
    problem = _as_the_learner_sees(problem)
    history = read_history(log, problem, **dict(options)) if log else History.empty(problem)
    stored = {
        "method": dict(method),
        "problem": problem.model_dump(mode="json", exclude_none=True),
        "history_arms": len(history.ids),
        "history_transitions": int(history.counts.sum()),
    }
    arms = list(zip(history.ids, history.group.tolist(), strict=True))
    Store.create(path, stored, arms, Snapshot(b"", (pack({"counts": history.counts}),)))
    return Created(len(arms), int(history.counts.sum()), history.warnings)


def _as_the_learner_sees(problem: Problem) -> Problem:
    """Without counts, and without the transitions that only a simulator may read."""
    groups = []
    for g, group in enumerate(problem.group):
        known = {word: group.transitions[ACTIONS.index(word)] for word in group.known}
        for word, value in known.items():
            if getattr(value, "ndim", 0) == 3:
                raise InputError(
                    f"group[{g}].transitions.{word}: arms join by id, so a group needs one known matrix"
                )
        groups.append({**dict(group), "count": None, "transitions": known})
    return problem.changed(group=groups)
