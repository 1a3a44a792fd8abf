"""What a study returns, and how that is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rb_distributed.common.reports.display import Table, pandas_frame, shown_as
from rb_distributed.common.reports.rows import Row, distinct, read_table
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.folder import read_ranking

# Of these, a short table has the settings that vary and the figures that the study has.
_SETTINGS = "problem arms learner engine actors transport protocol shards doubling setting value"
_FIGURES = (
    "regret regret_error reward gain gain_error published kept reports round_trips payload_bytes step_ms"
)


def _tables(study: "Study") -> list[Table]:
    rows = study.ranking or study.rows
    names = list(vars(rows[0])) if study.ranking else _main_columns(rows)
    cells = [[getattr(row, name) for name in names] for row in rows]
    return [Table(f"Study in {study.report}", cells, names, study.findings)]


def _main_columns(rows: Sequence[Row]) -> list[str]:
    present = vars(rows[0])
    settings = [name for name in _SETTINGS.split() if name in present and len(distinct(rows, name)) > 1]
    figures = [name for name in _FIGURES.split() if name in present and distinct(rows, name) != [None]]
    return settings + figures


@shown_as(_tables)
@dataclass(frozen=True, repr=False)
class Study:
    """A finished study. It holds its tables, so they outlast its folder.

    report: the HTML page.
    rows: the main table, with the columns as attributes.
    findings: what the report concludes, in sentences.
    ranking: of a regret study on several problems, a row for each learner, best first. Otherwise empty.
    """

    report: Path
    rows: list[Row]
    findings: list[str]
    ranking: list[Row]

    @classmethod
    def _of(cls, report: Path, main_table: str) -> Self:
        """From the files beside the report."""
        path = report.with_name("findings.csv")
        findings = [row.finding for row in read_table(path)] if path.exists() else []
        return cls(report, read_table(report.with_name(main_table)), findings, read_ranking(report.parent))

    def to_frame(self) -> Any:
        """The `rows` as a pandas DataFrame, with NaN for a missing number. It needs pandas."""
        frame = pandas_frame(list(map(vars, self.rows)))
        return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))

    def __repr__(self) -> str:
        return f"<Study: {counted(len(self.rows), 'row')}, report in {self.report}>"
