"""Drawing that several studies share."""

from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.plots import logarithmic
from rb_distributed.common.reports.rows import Row, column
from rb_distributed.studies.shared.rounds import readings_of, spread
from rb_distributed.studies.shared.timings import layout_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_layouts(panel: "Axes", rows: list[Row], name: str) -> None:
    """A column of timings against the arms, with a line for each layout."""
    for layout in dict.fromkeys(map(layout_name, rows)):
        own = [row for row in rows if layout_name(row) == layout]
        draw_timings(panel, column(own, "arms"), column(own, name), own, layout)
    logarithmic(panel)
    panel.set_xlabel("arms")


def draw_timings(panel: "Axes", x: Array, y: Array, rows: list[Row], label: str) -> None:
    """Values that go with the rows' times or against them, with the 95% intervals of those."""
    factors = np.nan_to_num([spread(readings_of(row)) for row in rows], posinf=1.0)
    panel.errorbar(x, y, [y - y / factors, y * factors - y], marker="o", capsize=2, label=label)


def draw_band(
    axes: "Axes", x: Array, rows: list[Row], divisor: Array | float = 1.0, label: str = "", style: str = "-"
) -> None:
    """Regret with its 95% interval."""
    mean = column(rows, "regret") / divisor
    margin = 1.96 * column(rows, "regret_error") / divisor
    (line,) = axes.plot(x, mean, style, label=label)
    axes.fill_between(x, mean - margin, mean + margin, color=line.get_color(), alpha=0.2, linewidth=0)
