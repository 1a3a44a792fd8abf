"""A table under its owner's names and codes, as one with the standard columns and spellings."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rb_distributed.common.cells import BLANKS, SPELLED_DATE
from rb_distributed.common.progress import Progress, silent
from rb_distributed.common.text import folded, from_text
from rb_distributed.errors import InputError
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.actions import check_no_actions, logged_actions, unseen_active
from rb_distributed.programme.logs.bins import binned, check_scale
from rb_distributed.programme.tables.columns import Column, Columns, NoHeaderError, Wanted
from rb_distributed.programme.tables.decimals import are_plain_numbers, number_reader
from rb_distributed.programme.tables.reading import Table, read_columns
from rb_distributed.programme.tables.spellings import SHEET_ERROR, are_plain_ids, arm_id
from rb_distributed.programme.tables.time_parts import joined_times
from rb_distributed.programme.tables.times import times_of

T = TypeVar("T")
_IN_ERRORS_AND_ESCAPES = "#", "Err:", "'"
OWN_ACTION = "own action"  # the column of actions in the log's words
FEATURE = "feature "  # before a feature's name, so that it cannot be taken for a standard column


def read_log(
    source: Table,
    layout: LogLayout,
    features: Sequence[str],
    bin_names: Sequence[str],
    progress: Progress = silent,
) -> Columns:
    """The columns arm, time, state, action, group and the features, with one row per reading."""
    readings = layout.wide or (*layout.time, layout.state)
    required = [*layout.arm, *readings, *filter(None, [layout.action])]
    optional = [*features, *filter(None, [layout.group])]
    table = read_columns(source, Wanted(required, optional, layout.sheet), layout.encoding, progress)
    rows = len(table.lines)
    by_name = shared_columns(table, layout, features)
    warnings = table.warnings + error_warnings(table, features, "missing")
    for name in layout.wide or [layout.state]:
        table.parsed(name, _check_state)
        check_scale(table, name, layout.bins)
    by_name["action"] = Column.of("0", rows)
    if layout.action:
        by_name[OWN_ACTION] = table.by_name[layout.action]
        by_name["action"], doubts = logged_actions(table, layout.action, layout)
        warnings += unseen_active(table, layout) or doubts
    elif layout.action is None:
        check_no_actions(source, layout, features)
    if not layout.wide:
        by_name |= {
            "time": joined_times(table, layout.time, layout.date_order),
            "state": table.by_name[layout.state],
        }
        return binned(replace(table, by_name=by_name, warnings=warnings), layout, bin_names)
    periods = len(layout.wide)
    by_name = {
        name: Column(column.values, np.tile(column.codes, periods)) for name, column in by_name.items()
    }
    by_name["time"] = Column(list(map(str, range(periods))), np.repeat(np.arange(periods), rows))
    by_name["state"] = Column.stacked([table.by_name[name] for name in layout.wide])
    long = replace(table, lines=np.tile(table.lines, periods), by_name=by_name, warnings=warnings)
    return binned(long, layout, bin_names)


def shared_columns(table: Columns, layout: LogLayout, features: Sequence[str]) -> dict[str, Column]:
    """The arm, its group and its features, which a log and a period's file have alike."""
    if layout.group:
        table.parsed(layout.group, _no_error)
    group = table.by_name[layout.group] if layout.group else Column.of("", len(table.lines))
    by_name = {"arm": _ids(table, layout.arm), "group": group}
    return by_name | {FEATURE + name: _feature(table, name, layout.date_order) for name in features}


def error_warnings(table: Columns, names: Sequence[str], meaning: str) -> list[str]:
    """For each of these columns that holds a spreadsheet's error, such as #N/A."""
    warnings = []
    for name in names:
        column = table.by_name[name]
        if error := next(filter(SHEET_ERROR.fullmatch, column.values), None):
            place = table.place(np.argmax(column.codes == column.values.index(error)))
            warnings.append(f"{place}: errors such as {error} in column {name!r} were read as {meaning}")
    return warnings


def _no_error(text: str) -> str:
    if SHEET_ERROR.fullmatch(text):
        raise ValueError(f"{text} is a spreadsheet's error, and not a value")
    return text


def _check_state(text: str) -> None:
    if SHEET_ERROR.fullmatch(text) and folded(text) not in BLANKS:
        _no_error(text)


def _ids(table: Columns, names: Sequence[str]) -> Column:
    """Several columns make one id, as in "2/17"."""
    joined: Column | None = None
    for name in names:
        parts = table.by_name[name]
        if not are_plain_ids(parts.values) or any(
            mark in "".join(parts.values) for mark in _IN_ERRORS_AND_ESCAPES
        ):
            parts = parts.respelled(table.parsed(name, lambda text: arm_id(from_text(_no_error(text)))))
        if len(names) > 1:
            parts = parts.respelled(re.sub(r"([\\/])", r"\\\1", part) for part in parts.values)
        joined = parts if joined is None else joined.joined(parts, "/")
    assert joined is not None
    return joined


def _feature(table: Columns, name: str, date_order: str | None) -> Column:
    """A column that holds only numbers, or only dates, gets their plain spelling."""
    column = table.by_name[name]
    if are_plain_numbers(column.values):
        return column
    if any(map(SHEET_ERROR.fullmatch, column.values)):
        column = column.respelled("" if SHEET_ERROR.fullmatch(text) else text for text in column.values)
    with suppress(ValueError):
        return column.respelled(list(map(repr, map(number_reader(column.values), column.values))))
    given = [text for text in column.values if folded(text) not in BLANKS]
    if given and all(map(SPELLED_DATE.fullmatch, given)):
        with suppress(InputError):  # they then stay names, with a warning
            days = dict(zip(given, times_of(given, date_order).tolist(), strict=True))
            return column.respelled(repr(days[text]) if text in days else "" for text in column.values)
    return column


def own_or_standard(read: Callable[[LogLayout], T], problem: Problem) -> T:
    """A problem with a layout of its own still takes files with the standard columns."""
    try:
        return read(problem.log or STANDARD)
    except NoHeaderError as error:
        with suppress(NoHeaderError):
            if problem.log:
                return read(STANDARD)
        raise error
