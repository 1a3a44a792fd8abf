"""Removing arms for good."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import renumbered
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import counted
from rb_distributed.programme.live.corrections.recount import recount
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.contents import Store


def forget(store: Store, arms: Sequence[object]) -> None:
    """The later arms move up, as if these had never joined."""
    members = store.arms().all()
    roster = Roster(store.settings()[0], members)
    kept = np.ones(len(members.ids), bool)
    kept[[roster.number(arm) for arm in arms]] = False
    gone = members.at(np.flatnonzero(~kept))
    mentions = {repr(text) for text in (*gone.ids, *gone.features.flat) if isinstance(text, str)}
    store.drop_clocks()
    store.restart_from({name: _of_arms(name, array, kept) for name, array in store.history().items()})
    store.arms().keep_only(members, kept)
    store.record.keep_only(kept)
    for entry in store.entries(after=0):
        warnings = [warning for warning in entry.warnings if not any(name in warning for name in mentions)]
        store.put_entry(entry.of_arms(kept[: len(entry.reasons)])._replace(warnings=warnings))
    recount(store)
    store.record.add(store.version()[1], "forget", [(None, f"{counted(len(gone.ids), 'arm')} erased")])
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
