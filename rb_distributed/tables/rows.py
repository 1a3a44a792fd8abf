"""Rows of text as people lay them out: a title above the header, empty rows, a header that repeats."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_ROWS
from rb_distributed.tables.columns import GLANCE_ROWS, Column, Columns, Wanted

ROWS_BEFORE_HEADER = 100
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
    width = len(names)
    needed = max((positions[name] + 1 for name in wanted.required), default=0)
    columns: list[tuple[int, dict[str, int], array[int]]] = [(p, {}, array("I")) for p in positions.values()]
    if not wanted.required:
        rows = islice(rows, GLANCE_ROWS)
    for line, row in rows:
        if not (row and row[0].strip()) and not "".join(row).strip():
            continue
        if len(row) != width:
            if len(row) < needed or "".join(row[width:]).strip():
                raise InputError(f"{source}: {unit} {line}: has {len(row)} cells, but the header has {width}")
            row += [""] * (width - len(row))
        elif row == names:  # exports that were joined together repeat it
            continue
        if len(lines) == MAX_CSV_ROWS:
            raise InputError(f"{source}: is past the limit of {MAX_CSV_ROWS:,} rows")
        if not line % _ROWS_PER_REPORT:
            report()
        lines.append(line)
        for position, seen, codes in columns:
            codes.append(seen.setdefault(row[position], len(seen)))
    found = {
        name: Column(list(seen), np.asarray(codes))
        for name, (_, seen, codes) in zip(positions, columns, strict=True)
    }
    return wanted.table(source, unit, names, np.asarray(lines), found)
