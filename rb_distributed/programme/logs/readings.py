"""A log's rows as arrays, by arm and then by time."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.problem.arrays import final_states, reward_tables
from rb_distributed.problem.log_layout import LogLayout, Repeats, as_written_advice
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.bins import MEASUREMENT
from rb_distributed.programme.logs.codes import check_none_is_meant
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.spellings import arm_id, natural_order, spreadsheet_warnings, yes_or_no
from rb_distributed.programme.tables.times import (
    OpenOrderError,
    doubt_of_order,
    read_times,
    times_of,
    usual_gap,
)


@dataclass(frozen=True)
class Readings:
    """A state or an action may be MISSING."""

    table: Columns
    ids: list[str]
    group: Array  # of each arm
    row: Array  # of each reading, in the table
    arm: Array
    time: Array
    state: Array
    action: Array
    usual_gap: float  # infinite if no arm has two rows
    learn_from: float  # the time before which no transition starts

    def error(self, reading: int | np.integer, cause: str) -> InputError:
        return self.table.error(self.row[reading], f"arm {self.ids[self.arm[reading]]!r} {cause}")

    def place(self, reading: int | np.integer) -> str:
        return self.table.place(self.row[reading])

    def spelled_times(self) -> tuple[Array, list[str]]:
        """The times in order, each as a number and as the log spells it."""
        column = self.table.by_name["time"]
        times = np.full(len(column.values), np.inf)
        times[column.codes[self.row]] = self.time
        codes = times.argsort()[: np.isfinite(times).sum()]
        return times[codes], list(map(column.values.__getitem__, codes.tolist()))

    def successive(self) -> tuple[Array, Array]:
        """Each two readings of an arm that have a state, with no such reading between them."""
        read = np.flatnonzero(self.state != MISSING)
        same_arm = self.arm[read[:-1]] == self.arm[read[1:]]
        return read[:-1][same_arm], read[1:][same_arm]


def readings_of(table: Columns, problem: Problem, layout: LogLayout) -> Readings:
    ids, arm = _arms(table)
    if len(ids) > MAX_ARMS or len(ids) * problem.width**2 * 16 > free_memory():
        raise InputError(
            f"{table.source}: {len(ids):,} arms are past the limit of {MAX_ARMS:,}, or do not fit in memory"
        )
    vocabulary = Vocabulary(problem)
    group = _groups(table, vocabulary, ids, arm)
    names = [name for each in problem.group for name in each.state_names]
    check_none_is_meant(table, table.by_name.get(MEASUREMENT, table.by_name["state"]), layout, names)
    state, numbering = _states(table, vocabulary, group[arm])
    action = table.numbers("action", yes_or_no, np.int8)
    time = read_times(table, layout.date_order) if len(arm) else np.zeros(0)
    if layout.repeats:
        reward = np.where(state == MISSING, np.inf, reward_tables(problem)[group[arm], 0, state])
        standing = _standing_rows(arm, time, reward, layout.repeats)
        state = state[standing]
        action = action[standing]
    doubts = {"times": doubt_of_order(table, arm, time), "ids": _doubt_of_ids(ids, arm, time)}
    for what, doubt in (doubts | {"states": numbering}).items():
        if doubt and what not in layout.as_written:
            raise InputError(f"{table.source}: {doubt}. If the {what} are right, {as_written_advice(what)}")
    keys = [time, arm]
    if problem.arms_end:  # an arm may end at the time of its last reading
        keys.insert(0, final_states(problem)[group[arm], state])
    row = np.lexsort(keys)
    apart = np.diff(time[row])[np.diff(arm[row]) == 0]
    usual = usual_gap(apart[apart > 0]) if apart.any() else np.inf
    if not observation_of(problem).sees_states:  # every reading is a visit
        action = (state != MISSING).astype(np.int8)
    since = _learn_from(table, layout, time)
    return Readings(table, ids, group, row, arm[row], time[row], state[row], action[row], usual, since)


def _standing_rows(arm: Array, time: Array, reward: Array, repeats: Repeats) -> Array:
    """For each row, the one that counts among its arm's at that time. A missing state's reward is inf."""
    rows = np.arange(len(arm))
    preference = {"first": rows, "last": -rows, "worst": reward}[repeats]
    order = np.lexsort((preference, np.isinf(reward), time, arm))
    leads = np.ones(len(arm), bool)
    leads[1:] = (np.diff(arm[order]) != 0) | (np.diff(time[order]) != 0)
    standing = np.empty_like(rows)
    standing[order] = order[leads][np.cumsum(leads) - 1]
    return standing


def _learn_from(table: Columns, layout: LogLayout, time: Array) -> float:
    if layout.learn_from is None or not len(time):
        return -np.inf
    column = table.by_name["time"]
    try:
        numbers = times_of([*column.values, layout.learn_from], layout.date_order)
    except OpenOrderError:
        raise InputError(
            f"learn_from: {layout.learn_from!r:.60} may have the day or the month first; write it as in "
            "2024-05-31, or give --date-order"
        ) from None
    except InputError:
        raise InputError(
            f"learn_from: {layout.learn_from!r:.60} is not a time like those of {table.source}, such as "
            f"{column.values[-1]!r}"
        ) from None
    is_later = (numbers[:-1] >= numbers[-1])[column.codes]  # the scale may have changed with one more time
    return float(time[is_later].min(initial=np.inf))


def _doubt_of_ids(ids: list[str], arm: Array, time: Array) -> str | None:
    """Ids that are no arms, that stand for several, or that spell one arm in two ways."""
    are_whole = any(len(each) > 15 and each.isdecimal() and each[-1] != "0" for each in ids)
    if damage := spreadsheet_warnings(each for each in ids if not (are_whole and each.isdecimal())):
        return damage[0]
    first_spelled: dict[str, int] = {}
    first = np.array([first_spelled.setdefault(folded(each), n) for n, each in enumerate(ids)], int)
    if len(first_spelled) == len(ids):
        return None
    # Two that are read at the same time are two arms.
    order = np.lexsort((arm, time, first[arm]))
    arm, time = arm[order], time[order]
    meets = (np.diff(first[arm]) == 0) & (np.diff(time) == 0) & (np.diff(arm) != 0)
    for twin in np.setdiff1d(np.flatnonzero(first != np.arange(len(ids))), arm[1:][meets]):
        return f"{ids[first[twin]]!r} and {ids[twin]!r} may be one arm; if they are, spell them alike"
    return None


def _arms(table: Columns) -> tuple[list[str], Array]:
    """The ids in natural order, so that the rows' order cannot matter, and each row's arm number."""
    spelled = table.parsed("arm", arm_id)
    ids = sorted(set(spelled), key=natural_order)
    numbers = {arm: number for number, arm in enumerate(ids)}
    return ids, np.array([numbers[arm] for arm in spelled], np.int32)[table.by_name["arm"].codes]


def _groups(table: Columns, vocabulary: Vocabulary, ids: list[str], arm: Array) -> Array:
    """Each arm's group. One row that names it is enough."""
    if not ids:
        return np.zeros(0, np.int32)
    named = table.numbers("group", vocabulary.group, np.int32)
    group = np.full(len(ids), MISSING, np.int32)
    given = (named != MISSING).nonzero()[0][::-1]
    group[arm[given]] = named[given]
    for row in given[group[arm[given]] != named[given]][::-1]:
        raise table.error(
            row, f"arm {ids[arm[row]]!r} is in group {vocabulary.groups[group[arm[row]]].name!r} above"
        )
    if (group == MISSING).any():
        try:
            group[group == MISSING] = vocabulary.default_group()
        except ValueError as error:
            raise table.error(np.argmax(group[arm] == MISSING), str(error)) from None
    return group


def _states(table: Columns, vocabulary: Vocabulary, group: Array) -> tuple[Array, str | None]:
    """Each row's state, and a doubt of their numbers. A spelling means something only within its group."""
    column = table.by_name["state"]
    pairs, place = np.unique(group.astype(np.int64) * len(column.values) + column.codes, return_inverse=True)
    states = np.empty(len(pairs), np.int16)
    spellings = [
        (pair // len(column.values), column.values[pair % len(column.values)]) for pair in pairs.tolist()
    ]
    for i, spelling in enumerate(spellings):
        try:
            states[i] = vocabulary.state(*spelling)
        except ValueError as error:
            raise table.error(np.argmax(place == i), str(error)) from None
    of_names = [(g, text) for g, text in spellings if not isinstance(vocabulary.groups[g].states, int)]
    doubts = vocabulary.measurement_warnings(spellings) + vocabulary.numbering_warnings(of_names)
    return states[place], next(iter(doubts), None)
