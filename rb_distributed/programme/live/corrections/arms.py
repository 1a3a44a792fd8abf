"""Changing arms' groups and features, retiring them, and removing them for good."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import renumbered
from rb_distributed.common.cells import cell_text
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import counted
from rb_distributed.programme.live.deciding.readings import recount
from rb_distributed.programme.live.requests.bars import stated
from rb_distributed.programme.live.requests.feature_values import differing, feature_matrix, within_limits
from rb_distributed.programme.live.requests.given import Given
from rb_distributed.programme.live.requests.roster import Numbering, Roster
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Members


def update(store: Store, given: Given) -> list[str]:
    """From the next period on. What is blank or not given stays. Returns warnings."""
    old = store.arms().all()
    roster = Roster(store.settings()[0], old)
    arms = Numbering(roster, given.groups.ids)
    arms.check_none_joins()
    group = _with(
        old.group, arms.of(given.groups.ids), given.groups.parsed(roster.vocabulary.group, np.int32)
    )
    retiring = given.retired.parsed(partial(stated, "retired"), np.int8)
    retired = _with(old.retired, arms.of(given.retired.ids), retiring)
    carried = _carried_over(roster, group)
    values, unreadable = feature_matrix(given.features, arms, group, roster)
    is_new = differing(values, carried)

    matters_to_learner = (group != old.group) | is_new.any(axis=1)
    changed = np.flatnonzero(matters_to_learner | (retired != old.retired))
    new = Members(old.ids, group, np.where(is_new, values, carried), retired).at(changed)
    warnings = [notice.text for notice in unreadable] + within_limits(new, roster)
    step = store.version()[1]
    store.arms().update(step, changed, new, matters_to_learner[changed])
    lines = _in_words(roster, old.at(changed), new)
    store.record.add(step, "update", zip(changed.tolist(), lines, strict=True))
    store.revise()
    return [*given.warnings, *warnings]


def _with(held: Array, arms: Array, given: Array) -> Array:
    values = held.copy()
    values[arms[given != MISSING]] = given[given != MISSING]
    return values


def _carried_over(roster: Roster, group: Array) -> Array:
    """The features held, in the order of each arm's new group."""
    moved = np.flatnonzero(group != roster.group)
    features = roster.features.copy()
    features[moved] = None
    for name in roster.problem.feature_names:
        places = roster.feature_places(name)
        both = moved[(places[group[moved]] != MISSING) & (places[roster.group[moved]] != MISSING)]
        features[both, places[group[both]]] = roster.features[both, places[roster.group[both]]]
    return features


def _in_words(roster: Roster, old: Members, new: Members) -> Iterator[str]:
    def facts(arms: Members, place: int) -> dict[str, str]:
        group = roster.problem.group[arms.group[place]]
        features = zip(group.features, map(cell_text, arms.features[place]), strict=False)
        own = {"group": group.name, "retired": "yes" if arms.retired[place] else "no"}
        return own | {f"feature {name}": text for name, text in features}

    for place in range(len(old.ids)):
        was = facts(old, place)
        changes = ((name, text) for name, text in facts(new, place).items() if text != was.get(name, ""))
        yield "; ".join(f"{name}: {was.get(name) or 'none'} to {text or 'none'}" for name, text in changes)


def forget(store: Store, arms: Sequence[object]) -> None:
    """The later arms move up, as if these had never joined."""
    members = store.arms().all()
    roster = Roster(store.settings()[0], members)
    kept = np.ones(len(members.ids), bool)
    kept[[roster.number(arm) for arm in arms]] = False
    store.drop_clocks()
    store.restart_from({name: _of_arms(name, array, kept) for name, array in store.history().items()})
    store.arms().keep_only(members, kept)
    store.record.keep_only(kept)
    for entry in store.entries(after=0):
        store.put_entry(entry.of_arms(kept[: len(entry.reasons)]))
    recount(store)
    erased = counted(int((~kept).sum()), "arm")
    store.record.add(store.version()[1], "forget", [(None, f"{erased} erased")])
    store.revise(unscrubbed=1)


def scrub(store: Store) -> None:
    """After arms were removed, outside any transaction. SQLite leaves copies of old rows in free space."""
    with store.db.reading():
        marks = store.marks()
    if marks.unscrubbed:
        store.db.rewrite()
        with store.db.writing():
            store.set_marks(unscrubbed=int(store.marks().revision != marks.revision))


def _of_arms(name: str, array: Array, kept: Array) -> Array:
    if name == "gaps":
        return renumbered(array, np.where(kept, kept.cumsum() - 1, -1))
    return np.asarray(array[kept[: len(array)]])
