"""One way in for every kind of table. A file is known by its first bytes, not by its name."""

import os
from pathlib import Path

from rb_distributed.common.progress import Progress, silent
from rb_distributed.errors import InputError
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.formats.csv_files import read_csv

Table = str | os.PathLike[str] | object
"""A file, or a pandas or Polars data frame."""


def read_columns(source: Table, wanted: Wanted, encoding: str | None, progress: Progress = silent) -> Columns:
    if not isinstance(source, str | os.PathLike):
        from rb_distributed.programme.tables.formats.frames import read_frame

        return read_frame(source, wanted)
    path = Path(source)
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: is not a regular file; save it to one first")
        with path.open("rb") as file:
            start = file.read(5)
        if start.startswith(b"PK\x03\x04"):
            from rb_distributed.programme.tables.formats.workbooks import read_workbook

            return read_workbook(path, wanted, progress)
        if start == b"PAR1\x15":
            from rb_distributed.programme.tables.formats.parquet import read_parquet

            return read_parquet(path, wanted)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: is an old or a protected workbook; save it as CSV or xlsx")
        return read_csv(path, wanted, encoding, progress)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
