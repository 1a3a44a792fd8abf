"""Parquet files, through pyarrow where it is installed."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_BYTES
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.formats.frames import check_rows, table_of_series


def read_parquet(path: Path, wanted: Wanted) -> Columns:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: is Parquet, which needs pyarrow: pip install pyarrow") from None
    try:
        with pyarrow.OSFile(str(path)) as source:
            return _read(path, pyarrow.parquet.ParquetFile(source), wanted)
    except pyarrow.ArrowException as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None


def _read(path: Path, file: Any, wanted: Wanted) -> Columns:
    import pyarrow

    facts = file.metadata
    check_rows(str(path), facts.num_rows)
    if sum(facts.row_group(g).total_byte_size for g in range(facts.num_row_groups)) > MAX_CSV_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_CSV_BYTES // 2**30} GiB")
    stored = file.schema_arrow.names
    ranges = _range_indexes(file.schema_arrow, facts.num_rows)
    header = [*stored, *(name for name in ranges if name not in stored)]
    if wanted.missing(header):
        raise wanted.no_header(str(path), "row", [header])
    names = {name: header[position] for name, position in wanted.positions(header, str(path)).items()}
    table = file.read([own for own in set(names.values()) if own in stored])
    columns = {own: pyarrow.chunked_array([numbers]) for own, numbers in ranges.items()}
    columns |= dict(zip(table.column_names, table.columns, strict=True))
    return table_of_series(str(path), header, {name: columns[own] for name, own in names.items()}, wanted)


def _range_indexes(schema: Any, rows: int) -> dict[str, Any]:
    """pandas stores an index such as 1, 2, 3 as a note, and not as a column."""
    ranges = {}
    with suppress(ValueError, TypeError, KeyError, OverflowError):  # other programs may have left any note
        for index in schema.pandas_metadata["index_columns"]:
            if isinstance(index, dict) and index["name"] is not None:
                bounds = index["start"], index["stop"], index["step"]
                if len(range(*bounds)) == rows:
                    ranges[str(index["name"])] = np.arange(*bounds)
    return ranges
