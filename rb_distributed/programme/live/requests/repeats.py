"""Whether a period's states are the last period's, sent again."""

import math
from itertools import pairwise

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry

_IMPROBABLE = 1e-3
_LEAST_ARMS_UNSEEN = 30  # at which equal states are suspect before any move has been seen
_PERIODS_LOOKED_AT = 4


def repeat_warnings(store: Store, last: Entry, states: Array, keyed: bool) -> list[str]:
    before = last.period.states
    if not keyed and (states != MISSING).any() and np.array_equal(states, before):
        return ["these states repeat the last request's, and count as a new period; a key makes repeats safe"]
    compared, changed = _changes(before, states)
    if changed or not compared or last.sightings:
        return []
    if not _is_improbable(compared, *_usual_changes(store, last)):
        return []
    return [
        f"these states repeat the last request's: none of {compared:,} arms has changed, which is "
        "improbable. They count as a new period; if this is an old file, undo it"
    ]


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


def _is_improbable(unchanged: int, moves: int, changes: int) -> bool:
    """By the beta-binomial chance of no change, given that so many of the earlier moves were changes."""
    if not moves:
        return unchanged >= _LEAST_ARMS_UNSEEN
    stays = moves - changes + 0.5
    total = moves + 1
    log_chance = math.lgamma(stays + unchanged) - math.lgamma(stays)
    log_chance -= math.lgamma(total + unchanged) - math.lgamma(total)
    return changes > 0 and log_chance < math.log(_IMPROBABLE)
