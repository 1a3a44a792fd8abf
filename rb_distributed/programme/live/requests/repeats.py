"""Whether a period's states are the last period's, sent again."""

from itertools import pairwise

import numpy as np
from scipy.special import betaln

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.errors import KeyConflictError
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry

_IMPROBABLE = 1e-3
_LEAST_ARMS_UNSEEN = 30  # at which equal states are suspect before any move has been seen
_PERIODS_LOOKED_AT = 4
_MENDED_SHARE = 0.1  # of the usual changes, up to which they may be corrections to the same file
NAME_IT = "If it is a new period, name it with a key or a time"


def repeat_warnings(store: Store, last: Entry, states: Array, is_named: bool) -> list[str]:
    """For states that have changed too little to be new. Only a key or a time lets them make a period."""
    compared, changed = _changes(last.period.states, states)
    if last.sightings or changed > _MENDED_SHARE * compared:
        return []
    if not _is_improbable(compared, changed, *_usual_changes(store, last)):
        return []
    finding = f"these states repeat the last request's: {changed:,} of {compared:,} arms have changed"
    if not is_named:
        raise KeyConflictError(f"{finding}. To replace that period, `undo` or `correct` it. {NAME_IT}")
    return [f"{finding}. Their key or time makes them a new period; if this is an old file, undo it"]


def _changes(before: Array, after: Array) -> tuple[int, int]:
    """How many arms were read both times, and how many of them differ."""
    after = after[: len(before)]
    both = (before != MISSING) & (after != MISSING)
    return int(both.sum()), int((both & (before != after)).sum())


def _usual_changes(store: Store, last: Entry) -> tuple[int, int]:
    """Those of the last few periods, and of the history while it is recent."""
    step = last.period.step
    with store.db.reading():
        recent = [entry.period.states for entry in store.entries(after=step - _PERIODS_LOOKED_AT)]
        tallies = [_changes(*pair) for pair in pairwise(recent)]
        if step < _PERIODS_LOOKED_AT:
            moves = store.history()["counts"].sum(axis=(0, 1))
            tallies.append((int(moves.sum()), int(moves.sum() - moves.trace())))
    return sum(compared for compared, _ in tallies), sum(changed for _, changed in tallies)


def _is_improbable(compared: int, changed: int, moves: int, changes: int) -> bool:
    """By the beta-binomial chance of so few changes, given that so many of the earlier moves were changes."""
    if not moves:
        return compared >= _LEAST_ARMS_UNSEEN and not changed
    if changed >= _MENDED_SHARE * compared * changes / moves:
        return False
    few = np.arange(changed + 1)
    ways = -np.log(compared + 1) - betaln(few + 1, compared - few + 1)
    prior = changes + 0.5, moves - changes + 0.5
    chances = np.exp(ways + betaln(few + prior[0], compared - few + prior[1]) - betaln(*prior))
    return bool(chances.sum() < _IMPROBABLE)
