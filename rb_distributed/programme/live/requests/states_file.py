"""A table with a row per arm: its state, and perhaps group, time, last_action, eligible and features."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import folded, some
from rb_distributed.errors import ArmInputError, InputError, with_note
from rb_distributed.problem.log_layout import STANDARD, LogLayout, Repeats
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.bars import barred_rows
from rb_distributed.programme.live.requests.dates import STATE_IT
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.live.requests.other_names import OTHER_NAMES, check_none_ignored
from rb_distributed.programme.logs.actions import last_action, logged_actions
from rb_distributed.programme.logs.bins import binned
from rb_distributed.programme.logs.standard import FEATURE, error_warnings, own_or_standard, shared_columns
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.tables.columns import Column, Columns, NoHeaderError, NoSheetError, Wanted
from rb_distributed.programme.tables.reading import Table, read_columns
from rb_distributed.programme.tables.spellings import are_plain_ids, arm_id, spreadsheet_warnings
from rb_distributed.programme.tables.time_parts import joined_times

_OF_A_READING = "state", "last_action"


class ArmsFile(NamedTuple):
    given: Given
    table: Columns
    rows: Array  # of each arm that is given

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """An error about one of its arms gets that arm's row."""
        try:
            yield
        except ArmInputError as error:
            raise self.table.error(self.rows[self.given.groups.ids.index(error.arm)], str(error)) from None


def read_states(source: Table, problem: Problem, encoding: str | None, is_dated: bool = False) -> ArmsFile:
    """If the period `is_dated` already, the table's times are not read."""
    table = own_or_standard(partial(_states_table, source, problem, encoding, is_dated), problem)
    if not len(table.lines) and observation_of(problem).sees_states:  # or there may have been no visit
        raise InputError(f"{table.source}: has a header but no arms")
    is_barred = barred_rows(table, problem)
    table.by_name["barred"] = Column(["no", "yes"], is_barred.astype(np.uint8))
    given, _, rows = _by_arm(table, problem, [*_OF_A_READING, "barred"], (problem.log or STANDARD).repeats)
    ids = given.groups.ids
    states, actions, times = (
        Cells.in_column(ids, table.by_name[name], rows) for name in (*_OF_A_READING, "time")
    )
    ineligible = list(map(ids.__getitem__, np.flatnonzero(is_barred[rows]).tolist()))
    return ArmsFile(
        given._replace(states=states, last_actions=actions, times=times, ineligible=ineligible), table, rows
    )


def read_updates(source: Table, problem: Problem, encoding: str | None) -> ArmsFile:
    """A table of arms, with any of group, retired and the features."""
    table = own_or_standard(partial(_updates_table, source, problem, encoding), problem)
    given, _, rows = _by_arm(table, problem, ["retired"], None)
    retired = Cells.in_column(given.groups.ids, table.by_name["retired"], rows)
    return ArmsFile(given._replace(retired=retired), table, rows)


def _by_arm(table: Columns, problem: Problem, own: list[str], repeats: Repeats | None) -> ArmsFile:
    """The groups and features. An arm's rows must agree in those and in the columns `own`."""
    arms = table.by_name["arm"]
    if not are_plain_ids(arms.values):
        arms = arms.respelled(table.parsed("arm", arm_id))
    names = [name for name in problem.feature_names if name not in table.lacking]
    compared = [*own, "group", *(FEATURE + name for name in names)]
    rows = _standing_rows(table, arms, compared, repeats, Vocabulary(problem))
    ids = list(map(arms.values.__getitem__, arms.codes[rows].tolist()))
    given = Given(
        groups=Cells.in_column(ids, table.by_name["group"], rows),
        described=ids if names else (),
        features={name: Cells.in_column(ids, table.by_name[FEATURE + name], rows) for name in names},
        warnings=[f"{table.source}: {each}" for each in table.warnings],
    )
    return ArmsFile(given, table, rows)


def _standing_rows(
    table: Columns, arms: Column, compared: list[str], repeats: Repeats | None, vocabulary: Vocabulary
) -> Array:
    """One row for each arm, in the order of their first rows."""
    rows = np.arange(len(arms.codes))
    standing = np.empty(len(arms.values), int)
    standing[arms.codes[::-1]] = rows[::-1]
    is_first = standing[arms.codes] == rows

    def cell(name: str, row: int) -> str:
        return table.by_name[name].values[int(table.by_name[name].codes[row])]

    for row in rows[~is_first].tolist():
        arm = arms.values[arms.codes[row]]
        kept = standing[arms.codes[row]]
        differing = {name for name in compared if folded(cell(name, row)) != folded(cell(name, kept))}
        if repeats and differing <= set(_OF_A_READING):
            try:
                old, new = (_worth(vocabulary, cell("state", r), cell("group", r)) for r in (kept, row))
            except ValueError as error:
                raise table.error(row, f"arm {arm!r}: {error}") from None
            replaces = {"first": old == math.inf, "last": True, "worst": new < old}[repeats]
            if replaces and new < math.inf:
                standing[arms.codes[row]] = row
        elif differing:
            cause = f"arm {arm!r} is on {table.place(kept)} too, and the two disagree"
            raise table.error(row, "; ".join([cause, *spreadsheet_warnings([arm])]))
    return np.asarray(standing[arms.codes[is_first]])


def _worth(vocabulary: Vocabulary, state: object, group: object) -> float:
    """A state's passive reward, or infinity if it is missing. Without a group, any that has it counts."""
    named = vocabulary.group(group)
    for g in range(len(vocabulary.groups)) if named == MISSING else [named]:
        with suppress(ValueError):
            number = vocabulary.state(g, state)
            return math.inf if number == MISSING else float(vocabulary.groups[g].state_rewards()[number])
    raise ValueError(f"state {state!r:.60} is not one of its group's")


def _read(source: Table, wanted: Wanted, encoding: str | None, layout: LogLayout) -> Columns:
    try:
        return read_columns(source, replace(wanted, sheets=layout.sheet), encoding or layout.encoding)
    except NoSheetError:  # a period's workbook need not name its sheets as the log did
        return read_columns(source, wanted, encoding or layout.encoding)


def _updates_table(source: Table, problem: Problem, encoding: str | None, layout: LogLayout) -> Columns:
    features = problem.feature_names
    layout = layout.model_copy(update={"group": layout.group or "group"})
    optional = ["retired", layout.group or "", *features]
    table = _read(source, Wanted(layout.arm, optional), encoding, layout)
    if set(optional) <= set(table.lacking):
        raise NoHeaderError(f"{table.source}: has nothing to update; it needs a column {some(optional)}")
    by_name = shared_columns(table, layout, features) | {"retired": table.by_name["retired"]}
    return replace(table, by_name=by_name, warnings=table.warnings + error_warnings(table, features, "blank"))


def _states_table(
    source: Table, problem: Problem, encoding: str | None, is_dated: bool, layout: LogLayout
) -> Columns:
    features = problem.feature_names
    named = [layout.group, None if layout is STANDARD else layout.action]  # so it passes for no misspelling
    optional = ["last_action", "eligible", "ineligible", *features, *filter(None, named)]
    wanted = Wanted([*layout.arm, layout.state], optional, if_there=[*layout.time, *OTHER_NAMES])
    table = _read(source, wanted, encoding, layout)
    check_none_ignored(table, [*wanted.required, *optional])
    warnings = table.warnings + error_warnings(table, features, "blank")
    actions = table.by_name["last_action"]
    if layout.action in optional and layout.action not in table.lacking and "last_action" in table.lacking:
        actions = _own_actions(table, layout)
    times = Column.of("", len(table.lines)) if is_dated else _times(table, layout)
    by_name = shared_columns(table, layout, features)
    by_name |= {"state": table.by_name[layout.state], "last_action": actions, "time": times}
    by_name |= {name: table.by_name[name] for name in ("eligible", "ineligible")}
    table = replace(table, by_name=by_name, warnings=warnings)
    return binned(table, layout, problem.group[0].state_names)


def _own_actions(table: Columns, layout: LogLayout) -> Column:
    """The log's own column holds last period's actions only where those come before their readings."""
    assert layout.action
    if layout.action_first:
        table.parsed(layout.action, partial(last_action, layout=layout))  # too few rows to infer a word from
    actions, blanks_are_open = logged_actions(table, layout.action, layout)
    if layout.action_first and blanks_are_open:
        raise InputError(
            f"{table.source}: a blank in column {layout.action!r} may mean that nothing was done, or that "
            "the list was followed. Write no for the first, or rename it 'last_action' for the second"
        )
    if layout.action_first:
        return actions
    if "1" in actions.values:
        raise table.error(
            np.argmax(actions.codes == actions.values.index("1")),
            f"in the log, {layout.action!r} is what was done after a reading, which is yet to be decided. If "
            "here it is what was done last period, rename it 'last_action'; otherwise leave it blank",
        )
    return table.by_name["last_action"]


def _times(table: Columns, layout: LogLayout) -> Column:
    if not len(table.lines) or not table.by_name.keys() >= set(layout.time):
        return Column.of("", len(table.lines))
    try:
        return joined_times(table, layout.time, layout.date_order)
    except InputError as error:
        raise with_note(error, STATE_IT) from None
