"""Data frames, through narwhals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np

from rb_distributed.common.cells import cell_text
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_ROWS
from rb_distributed.programme.tables.columns import GLANCE_ROWS, Column, Columns, Wanted

_SOURCE = "the data frame"
_NESTED = (list, tuple, dict, set, np.ndarray)


def read_frame(native: Any, wanted: Wanted) -> Columns:
    try:
        named = list(_named_columns(native))
        header = [name for name, _ in named]
        if wanted.missing(header):
            raise wanted.no_header(_SOURCE, "row", [header])
        found = {name: named[position][1] for name, position in wanted.positions(header, _SOURCE).items()}
        return table_of_series(_SOURCE, header, found, wanted)
    except (TypeError, narwhals.exceptions.NarwhalsError) as error:
        raise InputError(
            f"log: must be a file or a data frame, got {type(native).__name__} ({error})"
        ) from None


def table_of_series(source: str, header: Sequence[str], found: Mapping[str, Any], wanted: Wanted) -> Columns:
    """`found` has a column of pandas, Polars or Arrow for each wanted name that the header has."""
    series = {name: narwhals.from_native(native, series_only=True) for name, native in found.items()}
    if not wanted.required:
        series = {name: each.head(GLANCE_ROWS) for name, each in series.items()}
    rows = max(map(len, series.values()), default=0)
    check_rows(source, rows)
    columns = {}
    for name, each in series.items():
        values = _values(each, f"{source}: column {name!r}")
        if wanted.required and (row := _first_nested(each, values)):
            raise InputError(f"{source}: row {row}: column {name!r} holds several values in one cell")
        seen: dict[str, int] = {}
        codes = [seen.setdefault(text, len(seen)) for text in map(cell_text, values)]
        columns[name] = Column(list(seen), np.array(codes, np.uint32))
    orders = {name: _declared_order(each) for name, each in series.items()}
    return replace(wanted.table(source, "row", header, np.arange(1, rows + 1), columns), orders=orders)


def check_rows(source: str, rows: int) -> None:
    if rows > MAX_CSV_ROWS:
        raise InputError(f"{source}: is past the limit of {MAX_CSV_ROWS:,} rows")


def _named_columns(native: Any) -> Iterator[tuple[str, Any]]:
    """One by one, since narwhals refuses a frame in which any name occurs twice."""
    if hasattr(native, "iloc"):
        yield from ((str(name), column) for name, column in _with_index(native).items())
    elif hasattr(native, "itercolumns"):  # Arrow
        yield from zip(native.column_names, native.itercolumns(), strict=True)
    else:
        frame = narwhals.from_native(native).lazy().collect()
        yield from ((str(column.name), column.to_native()) for column in frame.iter_columns())


def _with_index(frame: Any) -> Any:
    """pandas keeps named columns in its index too."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    levels = [n for n, name in enumerate(frame.index.names) if name is not None and name not in frame.columns]
    return frame.reset_index(levels, allow_duplicates=True) if levels else frame


def _values(series: narwhals.Series[Any], place: str) -> list[Any]:
    """With None for every kind of missing value."""
    try:
        values = series.to_list()
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: cannot be read: {error}") from None
    if series.dtype == narwhals.Float32:
        values = [np.float32(value) if isinstance(value, float) else value for value in values]
    for row in np.flatnonzero(series.is_null().to_numpy()).tolist():
        values[row] = None
    return values


def _first_nested(series: narwhals.Series[Any], values: Sequence[object]) -> int | None:
    """Counting from 1."""
    if not (series.dtype.is_nested() or series.dtype in (narwhals.Object, narwhals.Unknown)):
        return None
    return next((row for row, value in enumerate(values, 1) if isinstance(value, _NESTED)), None)


def _declared_order(series: narwhals.Series[Any]) -> list[str]:
    if series.dtype not in (narwhals.Categorical, narwhals.Enum) or not len(series):
        return []
    if not narwhals.is_ordered_categorical(series):
        return []
    kind = series.dtype
    values = kind.categories if isinstance(kind, narwhals.Enum) else series.cat.get_categories().to_list()
    return [cell_text(value).strip() for value in values]
