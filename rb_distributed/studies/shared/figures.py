"""Means over sample paths, drawn with their 95% intervals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.estimates import t_quantile
from rb_distributed.common.reports.marks import Look, draw_curve, draw_points
from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.plots import draw_intervals, whole, width_beside
from rb_distributed.common.reports.rows import column, distinct, having
from rb_distributed.common.reports.ticks import spread_out
from rb_distributed.studies.shared.measures import GAIN, intervals, measure_of
from rb_distributed.studies.shared.rows import Score
from rb_distributed.studies.shared.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curve_of(sample: Sample, name: str) -> np.ndarray:
    """The mean over time, and the ends of its interval: (3, points)."""
    values = sample.measure.sign * sample.curves(name)
    margins = t_quantile(len(values)) * values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return np.asarray(values.mean(axis=0) + np.outer([0, -1, 1], margins))


def draw_over_time(panel: "Axes", sample: Sample) -> None:
    curves = {name: curve_of(sample, name) for name in sample.contest.settings}
    for number, (name, (mean, low, high)) in enumerate(curves.items()):
        draw_curve(panel, sample.contest.curve_steps, mean, (low, high), (number, len(curves)), whole(name))
    spread_out(panel, np.array([curve[1:, -1] for curve in curves.values()]).T, from_zero=True)
    panel.set(xlabel="step", ylabel=sample.measure.label)
    if sample.measure is GAIN:
        panel.axhline(0, color="black", linewidth=0.8, label="random play")


def draw_against(panel: "Axes", rows: Sequence[Score], x: str, y: str, by: str, joined: bool = True) -> None:
    """The column `y` against `x`, with a series for each value of the column `by`."""
    for number, name in enumerate(distinct(rows, by)):
        own = having(rows, **{by: name})
        low, high = intervals(own, y)
        draw_points(panel, column(own, x), column(own, y), Look.of(number), whole(name), (low, high), joined)
    spread_out(panel, intervals(rows, y))


def add_differences(page: Page, rows: Mapping[str, Score], against: str) -> None:
    """A figure of each row's extra loss."""
    scores = list(rows.values())
    measure = measure_of(scores)
    ends = intervals(scores, measure.extra_column)
    estimates = np.column_stack([column(scores, measure.extra_column), *ends])
    with page.figure("differences", 1, 1, (width_beside(rows), 0.8 + 0.25 * len(rows))) as ((panel,),):
        draw_intervals(
            panel, list(rows), estimates, f"{measure.extra_label} against {against}, paired", whole
        )
        spread_out(panel, ends, along="x", from_zero=True)
