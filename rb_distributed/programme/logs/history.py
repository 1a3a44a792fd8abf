"""What a log says of its arms: their groups, features, transitions and last readings."""

from dataclasses import dataclass, replace

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.checking import explained
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress, silent
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.problem.feature_doubts import kind_warnings, stray_text_warnings
from rb_distributed.problem.features import Value, as_value, check_categories
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.ending import Ending, ending_of
from rb_distributed.programme.logs.readings import Readings, readings_of
from rb_distributed.programme.logs.sampling import check_rows_are_readings
from rb_distributed.programme.logs.standard import FEATURE, own_or_standard, read_log
from rb_distributed.programme.logs.transitions import LoggedMoves, PossibleMoves, paired
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.reading import Table


@dataclass(frozen=True)
class History:
    ids: list[str]
    group: Array  # (n,)
    features: dict[str, list[Value]]  # each arm's first value that is not missing
    ending: Ending
    moves: LoggedMoves
    period: float  # infinite if no arm has two readings
    tally: dict[str, int]  # what became of the readings
    warnings: list[str]

    @property
    def last_state(self) -> Array:
        return self.ending.last_state


def read_history(source: Table, problem: Problem, progress: Progress = silent, **options: object) -> History:
    """Under the problem's own layout, or the standard one. `options` that are not None replace its keys."""
    given = {name: value for name, value in options.items() if value is not None}

    def read(base: LogLayout) -> tuple[Columns, LogLayout]:
        stated = {"as_written": (problem.log or base).as_written}
        with explained():
            layout = LogLayout.model_validate(dict(base) | stated | given)
        if not observation_of(problem).sees_states:  # every reading is a visit
            layout = layout.model_copy(update={"action": ""})
        return read_log(source, layout, problem.feature_names, problem.group[0].state_names, progress), layout

    table, layout = own_or_standard(read, problem)
    history = history_of(readings_of(table, problem, layout), problem, layout)
    return replace(history, warnings=[f"{table.source}: {warning}" for warning in history.warnings])


def history_of(readings: Readings, problem: Problem, layout: LogLayout) -> History:
    period = layout.period or readings.usual_gap
    check_rows_are_readings(readings, problem, layout)
    moves, ends_in, tally, warnings = paired(readings, problem, layout, period)
    warnings += readings.table.warnings + _impossible_moves(readings, problem, moves, ends_in)
    ending = ending_of(readings, problem, layout, period)
    coded = {name for group in problem.group for name in group.categories}
    features = {}
    for name in problem.feature_names:
        features[name], doubts = _first_values(readings, name, name in coded)
        warnings += doubts
    return History(readings.ids, readings.group, features, ending, moves, period, tally, warnings)


def _impossible_moves(readings: Readings, problem: Problem, moves: LoggedMoves, ends_in: Array) -> list[str]:
    short = np.flatnonzero(moves.periods == 1)
    arm = moves.arm[short]
    found = readings.group[arm], moves.first[short], moves.state[short], moves.successor[short]

    def place(move: int) -> str:
        return f"{readings.place(ends_in[short[move]])}: arm {readings.ids[arm[move]]!r}"

    remedy = "Mend its state or its action, or allow that move in the group's `prior`"
    possible = PossibleMoves(problem)
    possible.check(
        found, lambda move, cause: InputError(f"{readings.table.source}: {place(move)}: {cause}. {remedy}")
    )
    return possible.warnings(found, place)


def _first_values(readings: Readings, name: str, coded: bool) -> tuple[list[Value], list[str]]:
    """And warnings. A later value could be an outcome, and so must not predict one."""
    table = readings.table
    values = [*table.parsed(FEATURE + name, as_value), None]
    codes = table.by_name[FEATURE + name].codes[readings.row]
    is_given = np.array([value is not None for value in values])[codes]
    arm = readings.arm[is_given]
    codes = codes[is_given]
    first = np.full(len(readings.ids), -1)
    first[arm[::-1]] = codes[::-1]
    firsts = [values[code] for code in first.tolist()]
    try:
        check_categories(name, firsts, coded)
    except ValueError as error:
        raise InputError(f"{table.source}: feature {error}") from None
    warnings = []
    if name in table.lacking:
        warnings.append(f"there is no column {name!r}, so that feature is missing for all these arms")
    meaning = np.unique(list(map(folded, values)), return_inverse=True)[1]
    if changed := len(np.unique(arm[meaning[codes] != meaning[first[arm]]])):
        warnings.append(f"feature {name!r} changes over time for {changed:,} arms; the first value counts")
    if not coded:
        warnings += stray_text_warnings(name, firsts, firsts)
    return firsts, warnings + kind_warnings(name, firsts, coded)
