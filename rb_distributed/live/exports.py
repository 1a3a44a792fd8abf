"""Stored periods and learned models, as answers and as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.live.results import Decision, Models
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Entry, Member
from rb_distributed.numerics.arrays import MISSING
from rb_distributed.problem.model import ACTIONS, Problem
from rb_distributed.selection.keep_rules import REASONS
from rb_distributed.tables.text import as_text

_ARMS_AT_ONCE = 2000


def decision_of(entry: Entry, ids: Sequence[str], arms_before: int) -> Decision:
    period = entry.period
    ranking = entry.ranking
    ranked = [ids[arm] for arm in ranking.arms.tolist()]
    seen = np.flatnonzero(period.states != MISSING)
    return Decision(
        step=period.step,
        selected=ranked[: ranking.chosen],
        indices=dict(zip(ranked, ranking.indices.tolist(), strict=True)),
        warnings=entry.warnings,
        joined=len(period.states) - arms_before,
        absent=len(period.states) - len(seen),
        reasons={
            ids[arm]: REASONS[reason]
            for arm, reason in zip(seen.tolist(), entry.reasons[seen].tolist(), strict=True)
        },
    )


def stored_entry(store: Store, step: int | None) -> Entry:
    """The last one by default."""
    last = store.version()[1]
    entry = store.entry(last if step is None else step) if step is None or 0 < step <= last else None
    if entry is None:
        raise InputError(
            f"step: there is no period {step}; the last is {last}" if last else "there is no decision yet"
        )
    return entry


def decision_rows(
    entry: Entry, following: Entry | None, members: Sequence[Member], problem: Problem
) -> Iterator[list[object]]:
    """The ranked arms in order, then the other observed ones. `acted` is known from the next period."""
    period = entry.period
    ranked, indices, chosen = entry.ranking
    others = np.setdiff1d(np.flatnonzero(period.states != MISSING), ranked)
    names = [list(map(as_text, group.state_names)) for group in problem.group]
    for rank, (arm, index) in enumerate(
        zip_longest([*ranked.tolist(), *others.tolist()], indices.tolist()), start=1
    ):
        acted = MISSING if following is None else following.period.last_actions[arm]
        member = members[arm]
        yield [
            *(
                period.step,
                as_text(entry.key or ""),
                as_text(member.id),
                names[member.group][period.states[arm]],
            ),
            *(int(rank <= chosen), REASONS[entry.reasons[arm]], None if index is None else rank, index),
            None if acted == MISSING else acted,
        ]


DECISION_COLUMNS = "step", "key", "arm", "state", "selected", "reason", "rank", "index", "acted"


def models_csv(models: Models, problem: Problem) -> Iterator[str]:
    """One row per arm, state and action, with a count and a chance for each next state by its number."""
    states = {group.name: list(map(as_text, group.state_names)) for group in problem.group}
    numbered = [f"{name}_{state}" for name in ("count", "chance") for state in range(problem.width)]
    yield csv_text([["arm", "group", "state", "index", "action", *numbered]])
    for first in range(0, len(models.arms), _ARMS_AT_ONCE):
        own = slice(first, first + _ARMS_AT_ONCE)
        arrays = (
            array[own].tolist() for array in (models.indices, models.counts, models.transitions.round(9))
        )
        yield csv_text(
            [as_text(arm), as_text(group), state, indices[s], word, *counts[a][s], *chances[a][s]]
            for arm, group, indices, counts, chances in zip(
                models.arms[own], models.groups[own], *arrays, strict=True
            )
            for s, state in enumerate(states[group])
            for a, word in enumerate(ACTIONS)
        )


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
