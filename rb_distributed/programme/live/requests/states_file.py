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
from rb_distributed.errors import ArmInputError, InputError
from rb_distributed.problem.log_layout import STANDARD, LogLayout, Repeats
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.logs.actions import last_actions, logged_actions
from rb_distributed.programme.logs.bins import binned
from rb_distributed.programme.logs.standard import FEATURE, error_warnings, own_or_standard, shared_columns
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.tables.columns import Column, Columns, NoHeaderError, NoSheetError, Wanted
from rb_distributed.programme.tables.reading import Table, read_columns
from rb_distributed.programme.tables.spellings import are_plain_ids, arm_id, spreadsheet_warnings, yes_or_no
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


def read_states(source: Table, problem: Problem, encoding: str | None) -> ArmsFile:
    table = own_or_standard(partial(_states_table, source, problem, encoding), problem)
    if not len(table.lines) and observation_of(problem).sees_states:  # or there may have been no visit
        raise InputError(f"{table.source}: has a header but no arms")
    is_barred = table.numbers("eligible", partial(yes_or_no, what="eligible"), np.int8) == 0
    is_barred |= table.numbers("ineligible", partial(yes_or_no, what="ineligible"), np.int8) == 1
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


def _states_table(source: Table, problem: Problem, encoding: str | None, layout: LogLayout) -> Columns:
    """Where a log's action comes before its reading, that column is last period's action here."""
    own_action = layout.action if layout.action_first else None
    features = problem.feature_names
    candidates = [layout.state, *layout.wide[::-1]]
    named = [layout.group, None if layout is STANDARD else layout.action]  # so it passes for no misspelling
    optional = ["last_action", "eligible", "ineligible", *features, *filter(None, named)]
    wanted = (
        Wanted(layout.arm, optional + candidates)
        if layout.wide
        else Wanted([*layout.arm, layout.state], optional)
    )
    table = _read(source, replace(wanted, if_there=layout.time), encoding, layout)
    present = [name for name in candidates if name not in table.lacking and any(table.by_name[name].values)]
    if layout.wide and not present:
        raise NoHeaderError(f"{table.source}: needs a column {layout.state!r}, or one of {some(layout.wide)}")
    state = (present or candidates)[0]
    warnings = table.warnings + error_warnings(table, ["eligible", "ineligible", *features], "blank")
    if state in layout.wide:
        warnings.append(
            f"the states were read from column {state!r}, which the log had too; if a new period has a new "
            f"column, name that {layout.state!r}"
        )
    if own_action and own_action not in table.lacking and "last_action" in table.lacking:
        last_action, doubts = logged_actions(table, own_action, layout)
    else:
        last_action, doubts = last_actions(table, layout)
    times, undated = _times(table, layout)
    by_name = shared_columns(table, layout, features)
    by_name |= {"state": table.by_name[state], "last_action": last_action, "time": times}
    by_name |= {name: table.by_name[name] for name in ("eligible", "ineligible")}
    table = replace(table, by_name=by_name, warnings=warnings + doubts + undated)
    return binned(table, layout, problem.group[0].state_names)


def _times(table: Columns, layout: LogLayout) -> tuple[Column, list[str]]:
    """Blank, with a warning, where they cannot be read: a time is no reason to refuse a period."""
    blank = Column.of("", len(table.lines))
    if not len(table.lines) or not table.by_name.keys() >= set(layout.time):
        return blank, []
    try:
        return joined_times(table, layout.time, layout.date_order), []
    except InputError as error:
        return blank, [f"{str(error).removeprefix(f'{table.source}: ')}, so the period is not dated"]
