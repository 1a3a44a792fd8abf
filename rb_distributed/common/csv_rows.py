"""Writing CSV with Unix line ends."""

import csv
from collections.abc import Iterable
from types import SimpleNamespace
from typing import IO


def write_rows(file: IO[str], rows: Iterable[Iterable[object]]) -> None:
    """Before Python 3.13, `csv` may quote a carriage return only if its own lines end with one."""
    unix = SimpleNamespace(write=lambda line: file.write(line.removesuffix("\r\n") + "\n"))
    csv.writer(unix, lineterminator="\r\n").writerows(rows)
