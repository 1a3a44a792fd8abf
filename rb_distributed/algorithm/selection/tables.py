"""Index tables that stay as they are while they are followed, until a count doubles."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import count_down
from rb_distributed.algorithm.planning.by_age.tables import indices_now
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import dispatched, small_kernel


class ByState(NamedTuple):
    """For arms whose states are seen."""

    table: Array  # (k, S)
    left: Array  # (k, 2, S): the visits that each row can take without doubling

    def indices(self, states: Array) -> Array:
        return _in_states(self.table, states)

    def note_step(self, states: Array, actions: Array) -> bool:
        return _count_rows(self.left, states, actions)


class ByAge(NamedTuple):
    """For arms that show their state only when they are acted on. The vectors change as it is followed."""

    table: Array  # (k, S + 1, ages)
    left: Array  # the readings that each arm can take without doubling their number
    seen: Array  # its last reading
    waited: Array  # the periods since

    def indices(self, states: Array) -> Array:
        return indices_now(self.table, self.seen, self.waited)

    def note_step(self, states: Array, actions: Array) -> bool:
        return _take_readings(self, states, actions)


Tables = ByState | ByAge


@dispatched
def indices(tables: Tables, states: Array) -> Array:
    """Each arm's index now."""
    return tables.indices(states)


@dispatched
def note_step(tables: Tables, states: Array, actions: Array) -> bool:
    """Note the actions taken in `states`, and tell whether a count has doubled."""
    return tables.note_step(states, actions)


@small_kernel
def _in_states(table: Array, states: Array) -> Array:
    found = np.empty(len(states))
    for i in range(len(states)):
        found[i] = table[i, states[i]]
    return found


@small_kernel
def _count_rows(left: Array, states: Array, actions: Array) -> bool:
    doubled = False
    for i in range(len(states)):
        doubled |= count_down(left, (i, int(actions[i]), states[i]))
    return doubled


@small_kernel
def _take_readings(tables: ByAge, states: Array, actions: Array) -> bool:
    doubled = False
    for i in range(len(states)):
        tables.waited[i] += 1
        if actions[i]:
            tables.seen[i] = states[i]
            tables.waited[i] = 0
            doubled |= count_down(tables.left, (i,))
    return doubled
