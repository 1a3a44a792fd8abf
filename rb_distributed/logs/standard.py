"""A table under its owner's names and codes, as one with the standard columns and spellings."""

import bisect
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rb_distributed.logs.actions import logged_actions, unseen_active
from rb_distributed.problem.features import as_value
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress, silent
from rb_distributed.tables.columns import Column, Columns, NoHeaderError, Wanted
from rb_distributed.tables.decimals import number_reader
from rb_distributed.tables.reading import Table, read_columns
from rb_distributed.tables.spellings import arm_id
from rb_distributed.tables.text import folded, from_text

T = TypeVar("T")
FEATURE = "feature "  # before a feature's name, so that it cannot be taken for a standard column


def read_log(
    source: Table,
    layout: LogLayout,
    features: Sequence[str],
    bin_names: Sequence[str],
    progress: Progress = silent,
) -> Columns:
    """The columns arm, time, state, action, group and the features, with one row per reading."""
    readings = layout.wide or (layout.time, layout.state)
    required = [*layout.arm, *readings, *filter(None, [layout.action])]
    optional = [*features, *filter(None, [layout.group])]
    table = read_columns(source, Wanted(required, optional), layout.encoding, progress)
    rows = len(table.lines)
    by_name = shared_columns(table, layout, features)
    warnings = list(table.warnings)
    by_name["action"] = Column.of("0", rows)
    if layout.action:
        by_name["action"], doubts = logged_actions(table, layout.action, layout)
        warnings += unseen_active(table, layout) or doubts
    if not layout.wide:
        by_name |= {"time": table.by_name[layout.time], "state": table.by_name[layout.state]}
        return binned(replace(table, by_name=by_name, warnings=warnings), layout, bin_names)
    periods = len(layout.wide)
    cells = [table.by_name[name] for name in layout.wide]
    by_name = {
        name: Column(column.values, np.tile(column.codes, periods)) for name, column in by_name.items()
    }
    by_name["time"] = Column(list(map(str, range(periods))), np.repeat(np.arange(periods), rows))
    starts = np.cumsum([0, *(len(column.values) for column in cells[:-1])])
    codes = np.concatenate([column.codes + start for column, start in zip(cells, starts, strict=True)])
    values = [value for column in cells for value in column.values]
    by_name["state"] = Column(values, codes).respelled(values)
    long = replace(table, lines=np.tile(table.lines, periods), by_name=by_name, warnings=warnings)
    return binned(long, layout, bin_names)


def shared_columns(table: Columns, layout: LogLayout, features: Sequence[str]) -> dict[str, Column]:
    """The arm, its group and its features, which a log and a period's file have alike."""
    group = table.by_name[layout.group] if layout.group else Column.of("", len(table.lines))
    by_name = {"arm": _ids(table, layout.arm), "group": group}
    return by_name | {FEATURE + name: _feature(table, name) for name in features}


def _ids(table: Columns, names: Sequence[str]) -> Column:
    """Several columns make one id, as in "2/17"."""
    joined = None
    for name in names:
        parts = table.by_name[name].respelled(table.parsed(name, lambda text: arm_id(from_text(text))))
        if len(names) > 1:
            parts = parts.respelled(re.sub(r"([\\/])", r"\\\1", part) for part in parts.values)
        if joined is not None:
            size = len(parts.values)
            pairs, codes = np.unique(joined.codes.astype(np.int64) * size + parts.codes, return_inverse=True)
            parts = Column(
                [f"{joined.values[p // size]}/{parts.values[p % size]}" for p in pairs.tolist()], codes
            )
        joined = parts
    assert joined is not None
    return joined


def _feature(table: Columns, name: str) -> Column:
    """A column that holds only numbers, however they are written, gets their plain spelling."""
    column = table.by_name[name]
    with suppress(ValueError):
        column = column.respelled(list(map(repr, map(number_reader(column.values), column.values))))
    replace(table, by_name={name: column}).parsed(name, as_value)
    return column


def binned(table: Columns, layout: LogLayout, names: Sequence[str]) -> Columns:
    """With each measurement replaced by the name of its bin."""
    if not layout.bins:
        return table
    column = table.by_name["state"]
    read = number_reader(column.values)
    known = set(map(folded, names))

    def parse(text: str) -> str:
        try:
            number = read(text)
        except ValueError as error:
            if folded(text) in known:
                return text
            raise ValueError(f"state {error}, which the bins need") from None
        return "" if math.isnan(number) else names[bisect.bisect_right(layout.bins, number)]

    return replace(table, by_name=table.by_name | {"state": column.respelled(table.parsed("state", parse))})


def own_or_standard(read: Callable[[LogLayout], T], problem: Problem) -> T:
    """A problem with a layout of its own still takes files with the standard columns."""
    try:
        return read(problem.log or STANDARD)
    except NoHeaderError as error:
        with suppress(NoHeaderError):
            if problem.log:
                return read(STANDARD)
        raise error
