"""A time that is spread over several columns, the largest unit first, as one column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dateutil import parser

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import folded
from rb_distributed.programme.tables.columns import Column, Columns
from rb_distributed.programme.tables.times import clock_days, read_times

_PARTS_OF_A_DAY = ["am", "early", "morning", "day", "noon", "midday", "afternoon", "pm", "late", "evening"]
_PARTS_OF_A_DAY += ["night"]


def joined_times(table: Columns, names: Sequence[str], date_order: str | None) -> Column:
    if len(names) == 1 or not len(table.lines):
        return table.by_name[names[0]]
    first, rest = _calendar(table, names)
    if not rest:
        return first
    time = _times(table, first, date_order)
    for name in rest:
        if all(clock_days(text) is not None for text in table.by_name[name].values):
            time = time + table.numbers(name, clock_days, float)
            continue
        distinct, turn = np.unique(_turns(table, name), return_inverse=True)
        gaps = np.diff(np.unique(time))
        time = time + (gaps.min() if len(gaps) else 1) * turn / len(distinct)
    values, codes = np.unique(time, return_inverse=True)
    return Column([f"{value:.17e}" for value in values.tolist()], codes)  # a form that passes for no date


def _times(table: Columns, column: Column, date_order: str | None) -> Array:
    return read_times(replace(table, by_name={"time": column}), date_order)


def _calendar(table: Columns, names: Sequence[str]) -> tuple[Column, Sequence[str]]:
    """A year with its week, quarter, or month and day, as one column; and the names that are left."""
    year, part = (table.by_name[name] for name in names[:2])
    year = year.respelled(map(folded, year.values))
    if not all(re.fullmatch(r"(19|20)\d\d", text) for text in year.values):
        return table.by_name[names[0]], names[1:]
    hints = folded(f"{names[1]} {part.values[0]}")
    numbers = part.respelled(re.sub(r"^\D*(?=\d)", "", folded(text)) for text in part.values)
    if re.search(r"week|wk|woche|kw", hints):
        return year.joined(numbers, " week "), names[2:]
    if re.search(r"quart|qtr|\bq", hints):
        return year.joined(numbers, "Q"), names[2:]
    if not re.search(r"\bmo(n|is|\b)|month", hints) and not parser.parserinfo().month(part.values[0]):
        return year, names[1:]
    month = year.joined(part.respelled(table.parsed(names[1], _month)), "-")
    if len(names) > 2 and re.search(r"day|tag|jour", folded(names[2])):
        day = table.by_name[names[2]]
        return month.joined(day.respelled(folded(text).zfill(2) for text in day.values), "-"), names[3:]
    return month.respelled(f"{text}-01" for text in month.values), names[2:]


def _month(text: str) -> str:
    month = int(folded(text)) if folded(text).isdecimal() else parser.parserinfo().month(text)
    if not month or month > 12:
        raise ValueError(f"time {text!r:.60} is not a month")
    return f"{month:02}"


def _turns(table: Columns, name: str) -> Array:
    """Numbers that order a column of shifts, visits or weekdays."""
    column = table.by_name[name]
    if order := table.orders.get(name):
        return table.numbers(name, lambda text: _place(order, text), float)
    for words in (_PARTS_OF_A_DAY, list("abcdefgh")):
        if all(folded(text) in words for text in column.values):
            return np.array([words.index(folded(text)) for text in column.values])[column.codes]
    weekdays = list(map(parser.parserinfo().weekday, column.values))
    if None not in weekdays:
        return np.array(weekdays)[column.codes]
    for code, text in enumerate(column.values):
        if not re.search(r"\d", text):
            cause = f"{name} {text!r:.60} has no evident place in time; number the values of that column"
            raise table.error(np.argmax(column.codes == code), cause)
    return _times(table, column, None)


def _place(order: list[str], text: str) -> int:
    if text not in order:
        raise ValueError("a part of the time is missing")
    return order.index(text)
