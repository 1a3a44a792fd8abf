"""Means over sample paths, drawn with their 95% intervals."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import t_quantile
from rb_distributed.common.reports.marks import Look, draw_curve, draw_points
from rb_distributed.common.reports.plots import whole
from rb_distributed.common.reports.rows import Row, column, distinct, having
from rb_distributed.studies.shared.folder import read_settings
from rb_distributed.studies.shared.measures import GAIN, Measure, measure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Means(NamedTuple):
    """How one study's regrets or gains are drawn."""

    measure: Measure
    paths: int

    @classmethod
    def of(cls, out: Path, rows: Sequence[Row]) -> "Means":
        return cls(measure_of(rows), read_settings(out)["paths"])

    def values(self, rows: Sequence[Row]) -> Array:
        return column(rows, self.measure.column)

    def interval(self, rows: Sequence[Row]) -> tuple[Array, Array]:
        margins = t_quantile(self.paths) * column(rows, f"{self.measure.column}_error")
        return self.values(rows) - margins, self.values(rows) + margins

    def draw_over_time(self, panel: "Axes", rows: Sequence[Row]) -> None:
        """A curve for each learner."""
        learners = distinct(rows, "learner")
        for number, learner in enumerate(learners):
            own = having(rows, learner=learner)
            turn = number, len(learners)
            draw_curve(panel, column(own, "step"), self.values(own), self.interval(own), turn, whole(learner))
        panel.set_xlabel("step")
        self.label(panel)

    def draw_against(self, panel: "Axes", rows: Sequence[Row], x: str, by: str, joined: bool = True) -> None:
        """Against the column `x`, a series for each value of the column `by`."""
        for number, name in enumerate(distinct(rows, by)):
            own = having(rows, **{by: name})
            draw_points(
                panel,
                column(own, x),
                self.values(own),
                Look.of(number),
                whole(name),
                self.interval(own),
                joined,
            )
        self.label(panel)

    def label(self, panel: "Axes") -> None:
        panel.set_ylabel(self.measure.label)
        if self.measure is GAIN:
            panel.axhline(0, color="black", linewidth=0.8, label="random play")
