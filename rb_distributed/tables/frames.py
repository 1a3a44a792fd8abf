"""Data frames, through narwhals, and Parquet files, through pyarrow where it is installed."""

from pathlib import Path
from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_BYTES, MAX_CSV_ROWS
from rb_distributed.tables.columns import GLANCE_ROWS, Column, Columns, Wanted
from rb_distributed.tables.rows import cell_text


def read_frame(native: Any, wanted: Wanted, source: str = "the data frame") -> Columns:
    if any(getattr(getattr(native, "index", None), "names", ())):  # pandas keeps named columns there too
        native = native.reset_index(allow_duplicates=True)
    try:
        frame = narwhals.from_native(native).lazy().collect()
    except (TypeError, narwhals.exceptions.NarwhalsError) as error:
        raise InputError(
            f"log: must be a file or a data frame, got {type(native).__name__} ({error})"
        ) from None
    header = list(map(str, frame.columns))
    frame = frame if wanted.required else frame.head(GLANCE_ROWS)
    if wanted.missing(header):
        raise wanted.no_header(source, "row", [header])
    _check_rows(source, len(frame))
    found = {
        name: _column(frame.get_column(frame.columns[p]))
        for name, p in wanted.positions(header, source).items()
    }
    return wanted.table(source, "row", header, np.arange(1, len(frame) + 1), found)


def read_parquet(path: Path, wanted: Wanted) -> Columns:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: is Parquet, which needs pyarrow: pip install pyarrow") from None
    try:
        file = pyarrow.parquet.ParquetFile(path)
        header = file.schema_arrow.names
        facts = file.metadata
        _check_rows(str(path), facts.num_rows)
        if sum(facts.row_group(g).total_byte_size for g in range(facts.num_row_groups)) > MAX_CSV_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_CSV_BYTES // 2**30} GiB")
        read = [header[position] for position in set(wanted.positions(header, str(path)).values())]
        table = read_frame(file.read(read), wanted, str(path))
    except pyarrow.ArrowException as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None
    found = {name: column for name, column in table.by_name.items() if name not in table.lacking}
    return wanted.table(str(path), "row", header, table.lines, found)


def _check_rows(source: str, rows: int) -> None:
    if rows > MAX_CSV_ROWS:
        raise InputError(f"{source}: is past the limit of {MAX_CSV_ROWS:,} rows")


def _column(series: narwhals.Series[Any]) -> Column:
    seen: dict[str, int] = {}
    values = series.to_list()
    nulls = series.is_null().to_list()
    if series.dtype == narwhals.Float32:  # widened, 0.9 would fall below a bin's edge of 0.9
        values = [null or float(str(np.float32(value))) for value, null in zip(values, nulls, strict=True)]
    cells = zip(values, nulls, strict=True)
    codes = [seen.setdefault("" if is_null else cell_text(value), len(seen)) for value, is_null in cells]
    return Column(list(seen), np.array(codes, np.uint32))
