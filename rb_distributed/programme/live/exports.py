"""Stored periods and learned models, as answers and as CSV."""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from numbers import Integral
from typing import Any

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.selection.rules import REASONS, RETIRED
from rb_distributed.common.csv_rows import write_rows
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import as_text
from rb_distributed.errors import InputError, UnknownStepError
from rb_distributed.problem.group import ACTIONS
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.results import Decision, Models
from rb_distributed.programme.live.store import record
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry, Sightings

_ARMS_AT_ONCE = 2000
_REASONS = np.array(REASONS, object)


def decision_of(entry: Entry, roster: Roster, arms_before: int) -> Decision:
    """`roster` has the arms' groups of that period."""
    period = entry.period
    ranking = entry.ranking
    ranked = _ids(roster, ranking.arms)
    listed = _listed(entry)
    ids = _ids(roster, listed)
    is_away = ~period.present & (entry.reasons != RETIRED)
    decision = Decision(
        step=period.step,
        selected=ranked[: ranking.chosen],
        indices=dict(zip(ranked, ranking.indices.tolist(), strict=True)),
        warnings=entry.warnings,
        joined=len(period.states) - arms_before,
        absent=int(is_away.sum()),
        reasons=dict(zip(ids, _REASONS[entry.reasons[listed]].tolist(), strict=True)),
        states=dict(
            zip(ids, roster.vocabulary.names(roster.group[listed], entry.states[listed]), strict=True)
        ),
        time=entry.time,
    )
    if entry.sightings:
        decision.ages.update(zip(ids, entry.sightings.ages[listed].tolist(), strict=True))
        sizes = [roster.problem.group[g].size for g in roster.group[listed].tolist()]
        chances = _chances(entry.sightings, listed)
        decision.chances.update((arm, own[:size]) for arm, own, size in zip(ids, chances, sizes, strict=True))
    return decision


def stored_entry(store: Store, step: int | None) -> Entry:
    """The last one by default."""
    last = store.version()[1]
    if isinstance(step, bool) or not isinstance(step, Integral | None):
        raise InputError(f"step: must be a period's number, got {step!r:.60}")
    entry = store.entry(last if step is None else int(step)) if step is None or 0 < step <= last else None
    if entry is None:
        raise UnknownStepError(
            f"step: there is no period {step}; the last is {last}" if last else "there is no decision yet"
        )
    return entry


def decision_columns(problem: Problem) -> list[str]:
    columns = ["step", "key", "arm", "state", "selected", "reason", "rank", "index", "acted", "time"]
    if not observation_of(problem).sees_states:
        columns += ["age", *(f"chance_{state}" for state in range(problem.width))]
    return columns


def decision_rows(entry: Entry, following: Entry | None, roster: Roster) -> Iterator[list[object]]:
    """The ranked arms in order, then the others. `acted` is known from the next period, or a correction."""
    ranked, indices, chosen = entry.ranking
    arms = np.concatenate([ranked, np.setdiff1d(_listed(entry), ranked)])
    acted = following.period.last_actions if following else entry.said_done
    columns: tuple[Sequence[Any], ...] = (
        _ids(roster, arms),
        roster.vocabulary.names(roster.group[arms], entry.states[arms]),
        _REASONS[entry.reasons[arms]].tolist(),
        indices.tolist(),
        acted[arms].tolist(),
        entry.sightings.ages[arms].tolist() if entry.sightings else (),
        _chances(entry.sightings, arms) if entry.sightings else (),
    )
    step = entry.period.step
    key = as_text(entry.key or "")
    time = as_text(entry.time or "")
    for rank, (arm, state, reason, index, action, age, chances) in enumerate(zip_longest(*columns), start=1):
        place = [int(rank <= chosen), reason, None if index is None else rank, index]
        row = [step, key, as_text(arm), as_text(state or ""), *place, None if action < 0 else action, time]
        yield [*row, age, *chances] if chances else row


def changes_csv(store: Store) -> str:
    rows = (
        [made, step, kind, as_text(arm or ""), as_text(what)]
        for made, step, kind, arm, what in store.record.lines()
    )
    return csv_text([record.COLUMNS, *rows])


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
    write_rows(text, rows)
    return text.getvalue()


def _listed(entry: Entry) -> Array:
    """The arms that a decision speaks of: those that were there, or that are ranked."""
    is_listed = entry.period.present
    if entry.sightings:
        is_listed &= ~entry.is_out_for_good | (entry.period.states != MISSING)
    is_listed[entry.ranking.arms] = True
    return np.flatnonzero(is_listed)


def _ids(roster: Roster, arms: Array) -> list[str]:
    return list(map(roster.ids.__getitem__, arms.tolist()))


def _chances(sightings: Sightings, arms: Array) -> list[list[float]]:
    return list(sightings.chances[arms].astype(float).round(4).tolist())
