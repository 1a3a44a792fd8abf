"""Taking back the last period, and mending any period while its list stands."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from rb_distributed.algorithm.selection.rules import READ_LATER
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.errors import InputError, KeyConflictError
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.decider import check_room
from rb_distributed.programme.live.deciding.readings import recount
from rb_distributed.programme.live.exports import stored_entry
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.live.requests.resolving import actions_in, resolve
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry, overruled

_ACTIONS = {0: "passive", 1: "active", MISSING: "unknown"}


def undo(store: Store, expected: int | None) -> None:
    marks = store.marks()
    _, step = store.version()
    if not step:
        raise InputError("undo: there is no period to take back")
    if expected not in (None, step):
        raise KeyConflictError(f"step: the last period is {step}, not {expected}; nothing was taken back")
    if expected is None and store.record.last_undone() == step + 1:
        raise KeyConflictError(
            f"step: is missing. Period {step + 1} has been taken back already; to take back period {step} "
            f"too, name it (--step {step})"
        )
    known = store.arms_at(step - 1)
    if store.arms_at(step) > known:
        store.arms().drop_from(known)
        store.record.drop_arms_from(known)
        store.set_marks(unscrubbed=1)
    store.drop_entry(step)
    store.record.add(step, "undo", [(None, f"period {step} taken back")])
    store.revise(
        waiting_since=min(marks.waiting_since, step - 1),
        control_since=min(marks.control_since, step - 1),
        learn_from=min(marks.learn_from, step),
    )


def correct(store: Store, step: int, given: Given, actions: Cells) -> list[str]:
    """`given` is as for its decision, and `actions` are what was done after it. Returns warnings."""
    stored_entry(store, step)
    current = CurrentState(store)
    roster = current.past(step).roster_at(step)
    request = resolve(given, roster)
    done = actions_in(actions, request.arms, roster)
    read = request.arms.of(given.states.ids)
    joining = request.joining(roster)
    check_room(current, joining)
    store.arms().replace_from(len(roster.ids), joining)
    current.join(joining)
    roster = current.past(step).roster_at(step)
    told = np.flatnonzero((done != MISSING) | (request.last_actions != MISSING))
    _make_room(store, current, step, int(max(read.max(initial=-1), told.max(initial=-1))) + 1)

    lines = list(
        chain(
            _set_readings(store, roster, step, read, request.states[read]),
            _set_actions(store, step - 1, request.last_actions),
            _set_actions(store, step, done),
        )
    )
    store.record.add(current.step, "correct", lines)
    is_taught = step < current.step or len(read) or (request.last_actions != MISSING).any()
    if is_taught:  # what was done after the last period has taught nothing yet
        store.drop_learned(step)
        recount(store, check_from=step)
    store.revise()
    return [notice.text for notice in request.notices]


def _make_room(store: Store, current: CurrentState, step: int, arms: int) -> None:
    """So many arms have then joined by that period, as absent ones if they came later."""
    problems = store.past_problems() | {current.step + 1: current.problem}
    for entry in store.entries(after=step - 1):
        if len(entry.reasons) >= arms:
            return
        problem = next(problem for until, problem in problems.items() if entry.period.step <= until)
        ids = current.roster.ids[len(entry.reasons) : arms]
        store.put_entry(entry.extended(problem.rules.controls(current.method.seed, ids)))


def _set_readings(
    store: Store, roster: Roster, step: int, arms: Array, states: Array
) -> Iterator[tuple[int, str]]:
    entry = _writable(stored_entry(store, step))
    period = entry.period
    differs = period.states[arms] != states
    arms = arms[differs]
    states = states[differs]
    before, after = (
        roster.vocabulary.names(roster.group[arms], own) for own in (period.states[arms], states)
    )
    if period.observation.sees_states:  # an arm that had no reading could not be selected
        late = arms[(period.states[arms] == MISSING) & ~np.isin(arms, entry.ranking.arms)]
        period.eligible[late] = False
        entry.reasons[late[~entry.controls[late]]] = READ_LATER
    else:
        period.last_actions[arms] = states != MISSING
    period.states[arms] = states
    store.put_entry(entry)
    for arm, old, new in zip(arms.tolist(), before, after, strict=True):
        yield arm, f"reading in period {step}: {old or 'none'} to {new or 'none'}"


def _set_actions(store: Store, step: int, said: Array) -> Iterator[tuple[int, str]]:
    """What was done after a period is kept with the next, and with itself in case the next is undone."""
    if (said == MISSING).all():
        return
    entry = store.entry(step)
    following = store.entry(step + 1)
    if entry:
        own = said[: len(entry.reasons)]
        before = entry.done
        entry = entry._replace(said_done=np.where(own == MISSING, entry.said_done, own))
        after = entry.done
        store.put_entry(entry)
    if following:
        period = following.period
        before = period.last_actions
        after = period.observation.with_shown_actions(overruled(before, said[: len(before)]), period.states)
        store.put_entry(following._replace(period=period._replace(last_actions=after)))
    for arm in np.flatnonzero(before != after).tolist():
        yield arm, f"action in period {step}: {_ACTIONS[before[arm]]} to {_ACTIONS[after[arm]]}"


def _writable(entry: Entry) -> Entry:
    return entry.extended(np.zeros(0, bool))
