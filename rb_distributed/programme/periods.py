"""Following a programme's readings from one period to the next, and renaming their states."""

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import (
    AS_TOLD,
    LASTING,
    VISITS,
    LastReadings,
    follow,
)
from rb_distributed.algorithm.learning.gaps.pairs import Pairs, joined, owners
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.model import Problem


def mode_of(problem: Problem) -> int:
    """What is done between two readings."""
    if problem.observed == "on-action":
        return VISITS
    return LASTING if problem.action_lasts else AS_TOLD


def follow_period(
    latest: LastReadings, owners: Array, actions: Array, readings: Array, skipped: int, mode: int
) -> Array:
    """`follow` for one period, (k,), after `skipped` others, or a negative number if it follows on nothing.

    Actions came before the skipped periods, but visits after them.
    """
    actions = np.array([actions], np.int8)
    owners = np.array(owners, np.int64)
    is_new = (latest.first == MISSING) & (latest.seen == MISSING)
    if skipped < 0 and mode != VISITS:
        latest.first[:] = actions[:] = MISSING
    if skipped > 0:
        quiet = np.zeros((min(skipped, 3), len(owners)), np.int8)  # after three, only the ages change
        if mode != VISITS:
            quiet[0] = actions[0]
            actions[:] = 0
        follow(latest, owners, quiet, np.full(quiet.shape, MISSING, np.int16), mode)
        latest.age[:] += skipped - len(quiet)
    keys = follow(latest, owners, actions, np.array([readings], np.int16), mode)
    if mode == VISITS:
        latest.age[is_new] = 0  # an arm that joins has not waited yet
    return keys


def rename_last_readings(latest: LastReadings, positions: Array, new_states: Array) -> None:
    latest.seen[positions] = renamed(latest.seen[positions], new_states)


def renamed(states: Array, new_states: Array) -> Array:
    """Each of k states, which may be MISSING, by its own row of `new_states` (k, S)."""
    return np.where(states == MISSING, MISSING, new_states[np.arange(len(states)), states])


def with_states_renamed(table: Array, arms: Array, new_states: Array) -> Array:
    """For some owners, in order. Pairs with a state that has become MISSING are left out."""
    is_theirs = np.isin(owners(table), arms)
    pairs = Pairs.of(table[is_theirs, 0])
    own = new_states[arms.searchsorted(pairs.owner)]
    pairs = pairs._replace(state=renamed(pairs.state, own), successor=renamed(pairs.successor, own))
    stays = (pairs.state != MISSING) & (pairs.successor != MISSING)
    return joined([table[~is_theirs], np.column_stack([pairs.keys(), table[is_theirs, 1]])[stays]])
