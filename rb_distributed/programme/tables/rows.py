"""Rows of text as people lay them out: a title above the header, empty rows, a header that repeats."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, islice
from operator import itemgetter

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_ROWS
from rb_distributed.programme.tables.columns import GLANCE_ROWS, Column, Columns, Wanted

ROWS_BEFORE_HEADER = 100
_ROWS_AT_ONCE = 256  # few enough for Python to free them before it looks for cycles
_ROWS_PER_REPORT = 2**16


def header_among(rows: Sequence[Sequence[str]], wanted: Wanted) -> int | None:
    """The first row with the required names; for a glance, the first that is about as full as any."""
    if wanted.required:
        return next((n for n, cells in enumerate(rows) if not wanted.missing(cells)), None)
    filled = [sum(1 for cell in cells if cell.strip()) for cells in rows]
    return next((n for n, count in enumerate(filled) if count > 0.6 * max(filled)), None)


def collect(
    source: str,
    unit: str,
    header: tuple[int, list[str]],
    rows: Iterable[tuple[int, list[str]]],
    wanted: Wanted,
    report: Callable[[], None] = lambda: None,
) -> Columns:
    """`header` and each of `rows` is a line's number and its cells."""
    names = header[1]
    lines = array("I")
    positions = wanted.positions(names, f"{source}: {unit} {header[0]}")

    needed = max((positions[name] + 1 for name in wanted.required), default=0)
    columns: list[tuple[int, dict[str, int], array[int]]] = [
        (position, defaultdict(count().__next__), array("I")) for position in positions.values()
    ]
    rest = iter(rows) if wanted.required else islice(rows, GLANCE_ROWS)
    while batch := list(islice(rest, _ROWS_AT_ONCE)):
        cells = list(map(itemgetter(1), batch))
        if not _are_tidy(cells, names):
            batch = list(_tidied(batch, names, needed, f"{source}: {unit}"))
            cells = list(map(itemgetter(1), batch))
        lines.extend(map(itemgetter(0), batch))
        if len(lines) > MAX_CSV_ROWS:
            raise InputError(f"{source}: is past the limit of {MAX_CSV_ROWS:,} rows")
        if len(lines) % _ROWS_PER_REPORT < len(batch) < len(lines):
            report()
        for position, seen, codes in columns:
            codes.extend(map(seen.__getitem__, map(itemgetter(position), cells)))
    found = {
        name: Column(list(seen), np.asarray(codes))
        for name, (_, seen, codes) in zip(positions, columns, strict=True)
    }
    return wanted.table(source, unit, names, np.asarray(lines), found)


def _are_tidy(rows: list[list[str]], names: list[str]) -> bool:
    return (
        set(map(len, rows)) == {max(len(names), 1)}
        and all(map(str.strip, map(itemgetter(0), rows)))
        and names not in rows
    )


def _tidied(
    rows: Iterable[tuple[int, list[str]]], names: list[str], needed: int, place: str
) -> Iterator[tuple[int, list[str]]]:
    width = len(names)
    for line, row in rows:
        if not "".join(row).strip() or row == names:  # exports that were joined together repeat the header
            continue
        if len(row) < needed or "".join(row[width:]).strip():
            raise InputError(f"{place} {line}: has {len(row)} cells, but the header has {width}")
        yield line, row + [""] * (width - len(row))
