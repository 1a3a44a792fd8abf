"""A history log as transition counts. A row's action is the one taken after its state was read."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.live.moves import PossibleMoves
from rb_distributed.machine import free_memory
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.model import Problem
from rb_distributed.problem.vocabulary import Vocabulary
from rb_distributed.tables.columns import Columns, read_columns
from rb_distributed.tables.periods import usual_gap
from rb_distributed.tables.spellings import MISSING, arm_id, natural_order, spreadsheet_warnings, yes_or_no
from rb_distributed.tables.text import folded, from_text
from rb_distributed.tables.times import read_times


@dataclass(frozen=True)
class History:
    ids: list[str]
    group: Array  # (n,)
    counts: Array  # (n, 2, S, S)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def empty(cls, problem: Problem) -> "History":
        return cls([], np.zeros(0, np.int32), np.zeros((0, 2, problem.width, problem.width), np.int32))


def read_history(
    path: Path, problem: Problem, encoding: str | None, date_order: str | None, period: float | None
) -> History:
    """Two readings of an arm make a transition if they are about one period apart."""
    table = read_columns(path, ("arm", "time", "state", "action"), ("group",), encoding)
    if not len(table.lines):
        return History.empty(problem)
    ids, arm = _arms(table)
    if len(ids) > MAX_ARMS or len(ids) * problem.width**2 * 16 > free_memory():
        raise InputError(
            f"{path}: {len(ids):,} arms are past the limit of {MAX_ARMS:,}, or do not fit in memory"
        )
    vocabulary = Vocabulary(problem)
    group = _groups(table, vocabulary, ids, arm)
    state, numbering = _states(table, vocabulary, group[arm])
    action = table.numbers("action", yes_or_no, np.int8)
    time = read_times(table, date_order)

    before, after, apart = _successive_readings(arm, time)
    for clash in (
        (apart == 0) & ((state[before] != state[after]) | (action[before] != action[after]))
    ).nonzero()[0]:
        cause = f"arm {ids[arm[after[clash]]]!r} has another state or action at the same time"
        causes = (
            f"{cause} on line {table.lines[before[clash]]}",
            *spreadsheet_warnings([ids[arm[after[clash]]]]),
        )
        raise table.error(after[clash], "; ".join(causes))
    consecutive, warnings = _one_period_apart(table, after, apart, period)
    warnings += table.warnings + numbering + spreadsheet_warnings(ids)
    usable = (
        consecutive & (state[before] != MISSING) & (state[after] != MISSING) & (action[before] != MISSING)
    )
    if blanks := np.count_nonzero(consecutive & ~usable):
        warnings.append(f"{blanks:,} transitions were not counted, for want of a state or an action")
    before, after = before[usable], after[usable]

    counts = np.zeros((len(ids), 2, problem.width, problem.width), np.int32)
    np.add.at(counts, (arm[before], action[before], state[before], state[after]), np.int32(1))
    warnings += PossibleMoves(problem).warnings(
        (group[arm[before]], action[before], state[before], state[after]),
        lambda i: f"line {table.lines[after[i]]}: arm {ids[arm[after[i]]]!r}",
    )
    spelling: dict[str, str] = {}
    twins = [(first, other) for other in ids if (first := spelling.setdefault(folded(other), other)) != other]
    warnings += [f"{first!r} and {other!r} were taken to be two arms" for first, other in twins[:5]]
    return History(ids, group, counts, [f"{path}: {warning}" for warning in warnings])


def _successive_readings(arm: Array, time: Array) -> tuple[Array, Array, Array]:
    """Each pair of rows that follow each other for one arm, and the time between them."""
    order = np.lexsort((time, arm))
    same_arm = arm[order[:-1]] == arm[order[1:]]
    before, after = order[:-1][same_arm], order[1:][same_arm]
    return before, after, time[after] - time[before]


def _one_period_apart(
    table: Columns, after: Array, apart: Array, given: float | None
) -> tuple[Array, list[str]]:
    period = given or (usual_gap(apart[apart > 0]) if apart.any() else np.inf)
    early, late = (apart > 0) & (apart < period / 2), apart >= 1.5 * period
    consecutive, warnings = (apart > 0) & ~early & ~late, []
    if late.any():
        warnings.append(
            f"no transition was counted across {late.sum():,} gaps between readings. One period is taken to "
            f"be {period:g} (days, for dates); --period changes that"
        )
    if early.any():
        warnings.append(
            f"no transition was counted into {early.sum():,} readings that came within half a period of the "
            f"last, such as line {table.lines[after[early.argmax()]]}"
        )
    return consecutive, warnings


def _arms(table: Columns) -> tuple[list[str], Array]:
    """The ids in natural order, so that the rows' order cannot matter, and each row's arm number."""
    spelled = table.parsed("arm", lambda text: arm_id(from_text(text)))
    ids = sorted(set(spelled), key=natural_order)
    numbers = {arm: number for number, arm in enumerate(ids)}
    return ids, np.array([numbers[arm] for arm in spelled], np.int32)[table.by_name["arm"].codes]


def _groups(table: Columns, vocabulary: Vocabulary, ids: list[str], arm: Array) -> Array:
    """Each arm's group. One row that names it is enough."""
    named, group = table.numbers("group", vocabulary.group, np.int32), np.full(len(ids), MISSING, np.int32)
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
    return states[place], vocabulary.numbering_warnings(spellings)
