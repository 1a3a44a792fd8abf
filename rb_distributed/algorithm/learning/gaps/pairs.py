"""A pair of readings across a gap as one integer, and a table of such keys with their counts.

A pair has an owner, such as an arm, a state, a number of periods and a successor. Its `first` action was
taken in the first of those periods, its `last` in the last, and its `middle` in all between. Keys sort by
owner, then by how the pair starts, then by its length, which is the order in which the likelihood reads them.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined

# Where each field begins. They hold MAX_STATES, MAX_GAP and MAX_ARMS.
LAST, PERIODS, STATE, MIDDLE, FIRST, OWNER = 11, 12, 26, 37, 38, 39
_STATE_MASK = 2**LAST - 1
_PERIODS_MASK = 2 ** (STATE - PERIODS) - 1
NO_GAPS: Array = np.zeros((0, 2), np.int64)
"""A table has one row for each key, in order, with its count."""

Whole = TypeVar("Whole", int, Array)


class Pairs(NamedTuple):
    owner: Array
    first: Array
    middle: Array
    state: Array
    periods: Array
    last: Array
    successor: Array

    @classmethod
    def of(cls, keys: Array) -> "Pairs":
        return cls(keys >> OWNER, *_start_of(keys), *_end_of(keys))

    def at(self, which: Array) -> "Pairs":
        return Pairs._make(field[which] for field in self)

    def keys(self) -> Array:
        return np.asarray(_key_of(*(np.asarray(field, np.int64) for field in self)))


def _key_of(
    owner: Whole, first: Whole, middle: Whole, state: Whole, periods: Whole, last: Whole, successor: Whole
) -> Whole:
    start = owner << OWNER | first << FIRST | middle << MIDDLE | state << STATE
    key: Whole = start | periods << PERIODS | last << LAST | successor
    return key


def _start_of(key: Whole) -> tuple[Whole, Whole, Whole]:
    """The first and middle actions, and the state."""
    return key >> FIRST & 1, key >> MIDDLE & 1, key >> STATE & _STATE_MASK


def _end_of(key: Whole) -> tuple[Whole, Whole, Whole]:
    """The periods, the last action and the successor."""
    return key >> PERIODS & _PERIODS_MASK, key >> LAST & 1, key & _STATE_MASK


# The same for kernels.
key_of = inlined(_key_of)
start_of = inlined(_start_of)
end_of = inlined(_end_of)


def tallied(keys: Array) -> Array:
    """The table of these keys."""
    return np.column_stack(np.unique(keys, return_counts=True)).astype(np.int64)


def summed(keys: Array, counts: Array) -> Array:
    """The table of these keys, each of which stands for so many pairs."""
    distinct, place = np.unique(keys, return_inverse=True)
    return np.column_stack([distinct, np.bincount(place, counts).astype(np.int64)])


def with_keys(table: Array, keys: Array) -> Array:
    """The table with some more pairs."""
    new = tallied(keys)
    places = table[:, 0].searchsorted(new[:, 0])
    is_known = places < len(table)
    is_known[is_known] = table[places[is_known], 0] == new[is_known, 0]
    table = table.copy()
    table[places[is_known], 1] += new[is_known, 1]
    return np.insert(table, places[~is_known], new[~is_known], axis=0)


def joined(tables: list[Array]) -> Array:
    """One table of several that have no owner in common."""
    table = np.concatenate(tables)
    return np.asarray(table[table[:, 0].argsort(kind="stable")])


def owners(table: Array) -> Array:
    return np.asarray(table[:, 0] >> OWNER)


def with_owners(keys: Array, new: Array) -> Array:
    return np.asarray(new.astype(np.int64) << OWNER | keys & (2**OWNER - 1))


def renumbered(table: Array, numbers: Array) -> Array:
    """With owner i as `numbers[i]`, or left out where that is negative. Their order must stay."""
    new = numbers[owners(table)]
    return np.column_stack([with_owners(table[:, 0], new), table[:, 1]])[new >= 0]
