"""Drawing that several studies share."""

from typing import TYPE_CHECKING

from rb_distributed.numerics.arrays import Array
from rb_distributed.reports.plots import logarithmic
from rb_distributed.reports.rows import Row, column
from rb_distributed.studies.common.timings import layout_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_layouts(panel: "Axes", rows: list[Row], name: str) -> None:
    """A column of timings against the arms, with a line for each layout."""
    for layout in dict.fromkeys(map(layout_name, rows)):
        own = [row for row in rows if layout_name(row) == layout]
        panel.plot(column(own, "arms"), column(own, name), marker="o", label=layout)
    logarithmic(panel)
    panel.set_xlabel("arms")


def draw_band(
    axes: "Axes", x: Array, rows: list[Row], divisor: Array | float = 1.0, label: str = "", style: str = "-"
) -> None:
    """Regret with its 95% interval."""
    mean = column(rows, "regret") / divisor
    margin = 1.96 * column(rows, "regret_error") / divisor
    (line,) = axes.plot(x, mean, style, label=label)
    axes.fill_between(x, mean - margin, mean + margin, color=line.get_color(), alpha=0.2, linewidth=0)
