"""Tables, as lists of rows whose attributes are the columns."""

import csv
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from rb_distributed.common.atomic import write_csv
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import as_text, from_text

_TEXT_COLUMNS = ("problem", "learner", "protocol", "decisions_digest")

Row = SimpleNamespace
AnyRow = TypeVar("AnyRow")


def write_table(path: Path, rows: Sequence[object]) -> None:
    header = list(vars(rows[0]))
    write_csv(path, header, ([_cell(getattr(row, name)) for name in header] for row in rows))


def _cell(value: object) -> object:
    return as_text(value) if isinstance(value, str) else value


def read_table(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            Row(**{name: _value(name, cell) for name, cell in row.items()}) for row in csv.DictReader(file)
        ]


def _value(name: str, cell: str) -> float | str | None:
    if name not in _TEXT_COLUMNS:
        for number in (int, float):
            with suppress(ValueError):
                return number(cell)
    return from_text(cell) or None


def having(rows: Iterable[AnyRow], **values: object) -> list[AnyRow]:
    return [row for row in rows if all(getattr(row, name) == value for name, value in values.items())]


def column(rows: Iterable[object], name: str) -> Array:
    return np.array([getattr(row, name) for row in rows], float)


def distinct(rows: Iterable[object], name: str) -> list[Any]:
    return list(dict.fromkeys(getattr(row, name) for row in rows))
