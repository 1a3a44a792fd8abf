"""What a study returns, and how that is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

from rb_distributed.common.reports.display import Table, pandas_frame, shown_as
from rb_distributed.common.reports.rows import AnyRow, distinct
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.rows import RankRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of these, a short table has the settings that vary and the figures that the study has.
_SETTINGS = "problem arms learner engine actors transport protocol shards doubling setting value"
_FIGURES = (
    "regret regret_error reward gain gain_error published share kept reports bits round_trips payload_bytes "
    "step_ms"
)


def _tables(study: "Study[object]") -> list[Table]:
    rows = study.ranking or study.rows
    names = list(vars(rows[0])) if study.ranking else _main_columns(rows)
    cells = [[getattr(row, name) for name in names] for row in rows]
    return [Table(f"Study in {study.report}" if study.report else "", cells, names, study.findings)]


def _main_columns(rows: Sequence[object]) -> list[str]:
    present = vars(rows[0])
    settings = [name for name in _SETTINGS.split() if name in present and len(distinct(rows, name)) > 1]
    figures = [name for name in _FIGURES.split() if name in present and distinct(rows, name) != [None]]
    return settings + figures


@shown_as(_tables)
@dataclass(frozen=True, repr=False)
class Study(Generic[AnyRow]):
    """A finished study. It holds its tables and figures, so it needs no folder.

    report: the HTML page, if the study had `out`.
    rows: the main table, with the columns as attributes.
    findings: what the report concludes, in sentences.
    ranking: of a regret study on several problems, a row for each learner, best first. Otherwise empty.
    figures: Matplotlib's, by name.
    """

    report: Path | None
    rows: list[AnyRow]
    findings: list[str]
    ranking: list[RankRow]
    figures: Mapping[str, "Figure"] = field(compare=False)

    def to_frame(self) -> Any:
        """The `rows` as a pandas DataFrame, with NaN for a missing number. It needs pandas."""
        frame = pandas_frame(list(map(vars, self.rows)))
        return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))

    def __repr__(self) -> str:
        place = f", report in {self.report}" if self.report else ""
        return f"<Study: {counted(len(self.rows), 'row')}{place}>"
