"""The ages that an arm's table of indices has a column for, and reading it at any age."""

import numpy as np

from rb_distributed.algorithm.planning.by_age.indices import Asked, indices_by_age, middles
from rb_distributed.algorithm.planning.whittle import Indices
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.numerics.compiled import inlined, kernel

_STRETCHES = (1, 32, 1), (32, 64, 2), (64, 128, 8), (128, 256, 32), (256, 512, 64), (512, 1024, 128)
_OCTAVES = 2 ** np.arange(10, 21)
AGES = np.concatenate([*(np.arange(*stretch) for stretch in _STRETCHES), _OCTAVES])
MIDDLES = middles(AGES)
_LAST_EXACT = 31


def exact_indices(models: Array, rewards: Array, discount: float, oldest: int) -> Indices:
    """(k, S, oldest), with a node for every age, and for long after."""
    reach = 2 ** int(3 * oldest).bit_length()
    ages = np.concatenate([np.arange(1, reach), 2 ** np.arange(reach.bit_length() - 1, 21)])
    asked = Asked(ages, np.full(len(models), reach), np.zeros(rewards.shape[::2]), True)
    found = indices_by_age(np.ascontiguousarray(models), rewards, discount, asked)
    return found._replace(indices=found.indices[:, :-1, :oldest])


def tables_of(models: Array, rewards: Array, discount: float, reach: Array, initial: Array) -> Indices:
    """(k, S + 1, len(AGES)). `Asked` explains `reach` and `initial`."""
    return indices_by_age(np.ascontiguousarray(models), rewards, discount, Asked(AGES, reach, initial, False))


def fixed_intervals(arms: int, size: int) -> Array:
    """Tables in which the index is the age, so that the oldest reading is next."""
    return np.broadcast_to(MIDDLES, (arms, size + 1, len(AGES)))


def at_age(tables: Array, age: int) -> Array:
    """(k, S): each state's index when its reading is so old."""
    tables = np.ascontiguousarray(tables, np.float32)
    ages = np.full(len(tables), age - 1, np.int32)
    states = range(tables.shape[1] - 1)
    return np.column_stack([indices_now(tables, np.full(len(tables), s, np.int16), ages) for s in states])


def chances_after(passive: Array, chances: Array, periods: Array) -> Array:
    """(k, S): where arms with these `chances` are after so many passive periods each."""
    for bit in range(int(periods.max(initial=0)).bit_length()):
        later = np.einsum("ks,ksj->kj", chances, passive)
        chances = np.where((periods >> bit & 1)[:, None], later, chances)
        passive = passive @ passive
    return chances


@kernel
def indices_now(tables: Array, seen: Array, waited: Array) -> Array:
    """Each arm's index, given its last reading, or MISSING, and how many periods it has waited since."""
    indices = np.empty(len(seen))
    for i in range(len(seen)):
        row = tables.shape[1] - 1 if seen[i] == MISSING else seen[i]
        indices[i] = _between_columns(tables, i, row, waited[i] + 1)
    return indices


@inlined
def _between_columns(tables: Array, arm: int, row: int, age: int) -> float:
    if age <= _LAST_EXACT:
        return float(tables[arm, row, age - 1])
    column = _LAST_EXACT - 1
    while column < len(MIDDLES) - 2 and MIDDLES[column + 1] < age:
        column += 1
    younger = np.float64(tables[arm, row, column])
    older = np.float64(tables[arm, row, column + 1])
    if younger == older:  # as in a final state, where both are infinite
        return float(older)
    share = min((age - MIDDLES[column]) / (MIDDLES[column + 1] - MIDDLES[column]), 1.0)
    return float(younger + share * (older - younger))
