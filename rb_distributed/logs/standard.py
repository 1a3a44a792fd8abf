"""A table under its owner's names and codes, as one with the standard columns and spellings."""

import bisect
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from typing import TypeVar

import numpy as np

from rb_distributed.problem.features import as_value
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress, silent
from rb_distributed.tables.columns import Column, Columns, NoHeaderError, Wanted
from rb_distributed.tables.decimals import number_reader
from rb_distributed.tables.reading import Table, read_columns
from rb_distributed.tables.spellings import MISSING, NO, arm_id, some, yes_or_no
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
    by_name["action"], doubts = (
        actions(table, layout.action, layout) if layout.action else (Column.of("0", rows), [])
    )
    warnings = table.warnings + (_unseen_active(table, layout) or doubts)
    if not layout.wide:
        by_name |= {"time": table.by_name[layout.time], "state": table.by_name[layout.state]}
        return binned(replace(table, by_name=by_name, warnings=warnings), layout, bin_names)
    periods, cells = len(layout.wide), [table.by_name[name] for name in layout.wide]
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


def actions(table: Columns, name: str, layout: LogLayout, own: bool = True) -> tuple[Column, list[str]]:
    """As "1", "0", "?" or blank, and warnings.

    In a column that is not the log's `own`, yes and no come before `active`.
    """
    active = set(map(folded, layout.active))

    def parse(text: str) -> str:
        if own and active and folded(text) in active:
            return "1"
        try:
            action = yes_or_no(text, name)
        except ValueError as error:
            if not active:
                raise ValueError(f"{error}; `fit --active` takes other values") from None
            return str(int(folded(text) in active))
        return text and "?" if action == MISSING else "0" if own and active else str(action)

    column, read = table.by_name[name], table.parsed(name, parse)
    if own and layout is not STANDARD and {"", "1"} <= set(read) and "0" not in read:
        only = f"column {name!r} holds only active values and blanks"
        if not active:
            return column.respelled(read), [f"{only}; if blank means passive, name the others in --active"]
        return column.respelled(text or "0" for text in read), [f"{only}, so blank was read as passive"]
    passive = {folded(v): v for v, text in sorted(zip(column.values, read, strict=True)) if text == "0"}
    if not own:
        passive = {plain: value for plain, value in passive.items() if plain not in NO}
    doubtful = len(passive) > 1 or (not own and any(get_close_matches(plain, active) for plain in passive))
    listed = some([f"{value!r:.40}" for value in passive.values()])
    warning = f"these values of {name!r} were all read as passive: {listed}"
    return column.respelled(read), [warning] if active and doubtful else []


def _unseen_active(table: Columns, layout: LogLayout) -> list[str]:
    found = table.by_name[layout.action].values if layout.action else []
    unseen = [repr(value) for value in layout.active if folded(value) not in set(map(folded, found))]
    values = some([f"{value!r:.40}" for value in sorted(found)])
    warning = f"no row has the active value {some(unseen)}; column {layout.action!r} holds {values}"
    return [warning] if unseen else []


def binned(table: Columns, layout: LogLayout, names: Sequence[str]) -> Columns:
    """With each measurement replaced by the name of its bin."""
    if not layout.bins:
        return table
    column = table.by_name["state"]
    read, known = number_reader(column.values), set(map(folded, names))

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
