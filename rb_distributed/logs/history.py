"""A log as transitions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rb_distributed.checking import explained
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.logs.moves import PossibleMoves
from rb_distributed.logs.repeats import standing_rows, worth_of
from rb_distributed.logs.standard import FEATURE, own_or_standard, read_log
from rb_distributed.machine import free_memory
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.feature_doubts import stray_text_warnings
from rb_distributed.problem.features import Value, as_value, check_categories
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.problem.vocabulary import Vocabulary
from rb_distributed.progress import Progress, silent
from rb_distributed.tables.columns import Columns
from rb_distributed.tables.periods import usual_gap
from rb_distributed.tables.reading import Table
from rb_distributed.tables.spellings import arm_id, natural_order, spreadsheet_warnings, yes_or_no
from rb_distributed.tables.text import folded
from rb_distributed.tables.times import order_warnings, read_times


class Transitions(NamedTuple):
    """One entry each, by arm and then by time. `previous` is the state before `state`, or MISSING."""

    arm: Array
    action: Array
    state: Array
    successor: Array
    previous: Array
    time: Array

    def at(self, which: Array) -> "Transitions":
        return Transitions(*(part[which] for part in self))

    def counts(self, units: Array, count: int, width: int) -> Array:
        """(count, 2, S, S), given the unit, such as the arm or its group, of each transition."""
        counts = np.zeros((count, 2, width, width), np.int32)
        np.add.at(counts, (units, self.action, self.state, self.successor), np.int32(1))
        return counts


@dataclass(frozen=True)
class History:
    ids: list[str]
    group: Array  # (n,)
    features: dict[str, list[Value]]  # each arm's first value that is not missing
    last_state: Array  # (n,)
    moves: Transitions
    period: float  # infinite if no arm has two readings
    tally: dict[str, int]  # what became of the readings
    warnings: list[str]


def read_history(source: Table, problem: Problem, progress: Progress = silent, **options: object) -> History:
    """Under the problem's own layout, or the standard one. `options` that are not None replace its keys."""
    given = {name: value for name, value in options.items() if value is not None}

    def read(base: LogLayout) -> tuple[Columns, LogLayout]:
        with explained():
            layout = LogLayout.model_validate(dict(base) | given)
        return read_log(source, layout, problem.feature_names, problem.group[0].state_names, progress), layout

    table, layout = own_or_standard(read, problem)
    history = history_of(table, problem, layout)
    return replace(history, warnings=[f"{table.source}: {warning}" for warning in history.warnings])


def history_of(table: Columns, problem: Problem, layout: LogLayout) -> History:
    """Two readings of an arm make a transition if they are about one period apart."""
    ids, arm = _arms(table)
    if len(ids) > MAX_ARMS or len(ids) * problem.width**2 * 16 > free_memory():
        raise InputError(
            f"{table.source}: {len(ids):,} arms are past the limit of {MAX_ARMS:,}, or do not fit in memory"
        )
    vocabulary = Vocabulary(problem)
    group = _groups(table, vocabulary, ids, arm)
    state, numbering = _states(table, vocabulary, group[arm])
    action = table.numbers("action", yes_or_no, np.int8)
    time = read_times(table, layout.date_order) if len(arm) else np.zeros(0)
    if layout.repeats:
        standing = standing_rows(arm, time, worth_of(problem, group[arm], state), layout.repeats)
        state = state[standing]
        action = action[standing]

    before, after, apart = _successive_readings(arm, time)
    clashes = np.flatnonzero(
        (apart == 0) & ((state[before] != state[after]) | (action[before] != action[after]))
    )
    if len(clashes):
        row = after[clashes[0]]
        causes = [
            f"arm {ids[arm[row]]!r} has another state or action at the same time on "
            f"{table.place(before[clashes[0]])}",
            *spreadsheet_warnings([ids[arm[row]]]),
            f"such pairs of rows: {len(clashes):,}. If --arm and --time name all their columns, keep one row "
            "with `fit --repeats first`, `last` or `worst`, or with `repeats` in [log]",
        ]
        raise table.error(row, "; ".join(causes))
    usual = usual_gap(apart[apart > 0]) if apart.any() else np.inf
    period = layout.period or usual
    early = (apart > 0) & (apart < period / 2)
    late = apart >= 1.5 * period
    consecutive = (apart > 0) & ~early & ~late
    taken = action[after if layout.action_first else before]
    usable = consecutive & (state[before] != MISSING) & (state[after] != MISSING) & (taken != MISSING)
    tally = {
        "made a transition from the one before": usable.sum(),
        "were an arm's first": len(ids),
        "repeated another row": (apart == 0).sum(),
        "came after a gap": late.sum(),
        "came within half a period of the one before": early.sum(),
        "lacked a state or an action, or followed one that did": (consecutive & ~usable).sum(),
    }
    warnings = _timing_warnings(table, after, early, late, period) + order_warnings(table, arm, time)
    if 1.5 * usual <= period < np.inf:
        warnings.append(
            f"readings are usually {usual:g} apart, not {period:g}, and only successive ones make a "
            "transition; for a longer period, keep one reading in each"
        )
    warnings += table.warnings + numbering + spreadsheet_warnings(ids)
    if blanks := np.count_nonzero(consecutive & ~usable):
        warnings.append(f"{blanks:,} transitions were not counted, for want of a state or an action")

    before = before[usable]
    after = after[usable]
    rows = np.lexsort((time, arm))
    chained = (arm[before[1:]] == arm[after[:-1]]) & (time[before[1:]] == time[after[:-1]])
    previous = np.full(len(before), MISSING, np.int16)
    previous[1:][chained] = state[before[:-1]][chained]
    moves = Transitions(arm[before], taken[usable], state[before], state[after], previous, time[after])
    warnings += PossibleMoves(problem).warnings(
        (group[moves.arm], moves.action, moves.state, moves.successor),
        lambda i: f"{table.place(after[i])}: arm {ids[moves.arm[i]]!r}",
    )
    spelling: dict[str, str] = {}
    twins = [(first, other) for other in ids if (first := spelling.setdefault(folded(other), other)) != other]
    warnings += [f"{first!r} and {other!r} were taken to be two arms" for first, other in twins[:5]]
    last_state = np.full(len(ids), MISSING, np.int16)
    seen = rows[state[rows] != MISSING]
    last_state[arm[seen]] = state[seen]
    features = {name: _first_values(table, name, arm, rows, warnings) for name in problem.feature_names}
    return History(
        ids, group, features, last_state, moves, period, {k: int(v) for k, v in tally.items()}, warnings
    )


def _first_values(table: Columns, name: str, arm: Array, rows: Array, warnings: list[str]) -> list[Value]:
    """`rows` are in the order of time. A later value could be an outcome, and so must not predict one."""
    values = [*table.parsed(FEATURE + name, as_value), None]
    codes = table.by_name[FEATURE + name].codes
    given = rows[np.array([value is not None for value in values])[codes[rows]]]
    first = np.full(arm.max(initial=-1) + 1, -1)
    first[arm[given[::-1]]] = codes[given[::-1]]
    if name in table.lacking:
        warnings.append(f"there is no column {name!r}, so that feature is missing for all these arms")
    meaning = np.unique(list(map(folded, values)), return_inverse=True)[1]
    if changed := len(np.unique(arm[given][meaning[codes[given]] != meaning[first[arm[given]]]])):
        warnings.append(f"feature {name!r} changes over time for {changed:,} arms; the first value counts")
    firsts = [values[code] for code in first.tolist()]
    try:
        check_categories(name, firsts)
    except ValueError as error:
        raise InputError(f"{table.source}: feature {error}") from None
    warnings += stray_text_warnings(name, firsts, firsts)
    return firsts


def _successive_readings(arm: Array, time: Array) -> tuple[Array, Array, Array]:
    """Each pair of rows that follow each other for one arm, and the time between them."""
    order = np.lexsort((time, arm))
    same_arm = arm[order[:-1]] == arm[order[1:]]
    before = order[:-1][same_arm]
    after = order[1:][same_arm]
    return before, after, time[after] - time[before]


def _timing_warnings(table: Columns, after: Array, early: Array, late: Array, period: float) -> list[str]:
    warnings = []
    if late.any():
        warnings.append(
            f"no transition was counted across {late.sum():,} gaps between readings. One period is taken to "
            f"be {period:g} (days, for dates); --period changes that"
        )
    if early.any():
        warnings.append(
            f"no transition was counted into {early.sum():,} readings that came within half a period of the "
            f"last, such as {table.place(after[early.argmax()])}"
        )
    return warnings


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


def _states(table: Columns, vocabulary: Vocabulary, group: Array) -> tuple[Array, list[str]]:
    """Each row's state, and warnings. A spelling means something only within its group."""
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
    return states[place], vocabulary.measurement_warnings(spellings) + vocabulary.numbering_warnings(
        spellings
    )
