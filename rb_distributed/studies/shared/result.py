"""What a study returns, and the version of its folder."""

from pathlib import Path
from typing import NamedTuple

from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import Row, read_table, write_table

VERSION = 1


class Study(NamedTuple):
    """A finished study: its HTML report, and its main table with the columns as attributes."""

    report: Path
    rows: list[Row]

    @property
    def findings(self) -> list[str]:
        """What the report concludes, in sentences."""
        path = self.report.with_name("findings.csv")
        return [row.finding for row in read_table(path)] if path.exists() else []


def save_findings(out: Path, page: Page, answer: Answer) -> None:
    """The page opens with them."""
    write_findings(out, [*answer.sentences, *answer.cautions])
    page.answer = answer


def write_findings(out: Path, findings: list[str]) -> None:
    write_table(out / "findings.csv", [Row(finding=finding) for finding in findings])
