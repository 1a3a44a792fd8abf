"""Taking back a period, removing arms, and changing the problem. Each belongs inside one `writing()`."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from rb_distributed.checking import explained
from rb_distributed.errors import InputError, KeyConflictError
from rb_distributed.gaps.keys import renumbered
from rb_distributed.live.creation import check_turns
from rb_distributed.live.deciding.current_state import CurrentState
from rb_distributed.live.deciding.readings import Readings
from rb_distributed.live.requests.roster import Roster
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Entry
from rb_distributed.numerics.arrays import MISSING, Array, plain_scalar
from rb_distributed.problem.model import Group, Problem
from rb_distributed.protocol.ways.live import Ranking


def undo(store: Store, expected: int | None) -> None:
    marks = store.marks()
    _, step = store.version()
    if not step:
        raise InputError("undo: there is no period to take back")
    if expected not in (None, step):
        raise KeyConflictError(f"step: the last period is {step}, not {expected}; nothing was taken back")

    if store.arms_at(step) > store.arms_at(step - 1):
        store.add_arms(store.arms_at(step - 1), [])
        store.set_marks(unscrubbed=1)
    store.drop_entry(step)
    since = {name: min(getattr(marks, name), step - 1) for name in ("waiting_since", "control_since")}
    store.set_marks(revision=marks.revision + 1, **since)


def forget(store: Store, arms: Sequence[object]) -> None:
    """The later arms move up, as if these had never joined."""
    members = store.arms()
    problem, _ = store.settings()
    roster = Roster(problem)
    roster.extend(members)
    kept = np.ones(len(members), bool)
    kept[[roster.number(arm) for arm in arms]] = False
    gone = list(compress(members, ~kept))
    new_numbers = kept.cumsum() - 1
    mentions = {repr(text) for arm in gone for text in (arm.id, *arm.features) if isinstance(text, str)}
    store.drop_clocks()
    history = {name: _of_arms(name, array, kept) for name, array in store.history().items()}
    store.restart_from(history)
    store.add_arms(0, list(compress(members, kept)))
    transitions = store.marks().history_transitions
    readings = Readings(problem)
    readings.join(int(kept.sum()))
    readings.restore(history)
    for entry in store.entries(after=0):
        ranked, indices, chosen = entry.ranking
        own = kept[: len(entry.reasons)]
        stays = kept[ranked]
        period = entry.period.of_arms(own)
        transitions += len(readings.advance(period).owner)
        ranking = Ranking(new_numbers[ranked[stays]], indices[stays], int(stays[:chosen].sum()))
        warnings = [warning for warning in entry.warnings if not any(name in warning for name in mentions)]
        digest = entry.request_digest if own.all() else b""
        store.put_entry(Entry(period, ranking, entry.reasons[own], entry.key, digest, transitions, warnings))
    store.set_marks(revision=store.marks().revision + 1, unscrubbed=1)


def _of_arms(name: str, array: Array, kept: Array) -> Array:
    if name == "gaps":
        return renumbered(array, np.where(kept, kept.cumsum() - 1, -1))
    return np.asarray(array[kept[: len(array)]])


def scrub(store: Store) -> None:
    """After arms were removed, outside any transaction. SQLite leaves copies of old rows in free space."""
    with store.db.reading():
        marks = store.marks()
    if marks.unscrubbed:
        store.db.rewrite()
        with store.db.writing():
            store.set_marks(unscrubbed=int(store.marks().revision != marks.revision))


def change(store: Store, keys: Mapping[str, object], of_groups: Mapping[str, object], group: object) -> None:
    """`keys` are the problem's and `of_groups` its groups', with None for those that stay."""
    current = CurrentState(store)
    old = current.problem
    marks = current.marks
    step = current.version[1]
    fields = dict(old) | {name: plain_scalar(value) for name, value in keys.items() if value is not None}
    fields["max_wait"] = fields["max_wait"] or None
    if given := {name: value for name, value in of_groups.items() if value is not None}:
        try:
            only = current.roster.vocabulary.group(group)
        except ValueError as error:
            raise InputError(str(error)) from None
        fields["group"] = [_changed(g, given) if only in (MISSING, n) else g for n, g in enumerate(old.group)]
        store.drop_snapshots()
    elif group is not None:
        raise InputError("group: says whose rewards change, but no rewards are given")
    with explained():
        new = Problem.model_validate(fields)
    if current.last and (new.rules, new.budget) != (old.rules, old.budget):
        present = compress(current.roster.ids, current.last.period.selectable)
        check_turns(new, current.method.seed, list(present))
    store.replace_problem(new)
    store.drop_clocks()
    other_controls = new.control_share != old.control_share
    store.set_marks(
        revision=marks.revision + 1,
        waiting_since=step if other_controls or not old.max_wait else marks.waiting_since,
        control_since=step if other_controls else marks.control_since,
    )


def _changed(group: Group, keys: Mapping[str, object]) -> dict[str, object]:
    """An action that the rewards leave out keeps its own."""
    fields = dict(group) | dict(keys)
    if isinstance(rewards := keys.get("rewards"), Mapping):
        fields["rewards"] = dict(group.rewards) | dict(rewards)
    return fields
