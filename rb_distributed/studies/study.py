"""What a study returns, and the version of its folder."""

from pathlib import Path
from typing import NamedTuple

from rb_distributed.reports.rows import Row

VERSION = 1


class Study(NamedTuple):
    """A finished study: its HTML report, and its main table with the columns as attributes."""

    report: Path
    rows: list[Row]
