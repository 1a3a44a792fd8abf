"""Moving markers apart, so that none hides another.

A marker steps aside, with its error bar. If there is no room beside it, it goes into a row above or below,
where the line that leads back to its true place can be seen.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

MOVED = "Markers that would overlap are moved apart. A thin line leads back to the true place."
_ROOM = 1.3  # between the centres of two markers, in their sizes
_MARGIN = 0.09  # of an axis, which leaves room at its ends
# The moves that are tried, in units of that room.
_ASIDE = sorted(((x / 4, 0.0) for x in range(-16, 17)), key=lambda move: abs(move[0]))
_IN_ROWS = sorted(
    ((x / 2, side * row) for x in range(-16, 17) for row in (2.2, 3.3, 4.4) for side in (1, -1)),
    key=lambda move: np.hypot(move[0], 2 * move[1]),
)
_USUAL_MOVES = np.array(_ASIDE + _IN_ROWS)
_MOVES_KEEPING_X = np.array([move for move in _ASIDE if abs(move[0]) <= 1.25] + _IN_ROWS)


class _Series(NamedTuple):
    layers: Sequence["Line2D"]  # the markers, and whatever else lies at their places
    bars: "Line2D | None"  # with three vertices for each
    moves: Array


def keep_apart(axes: "Axes", layers: Sequence["Line2D"], bars: "Line2D | None", reads_x: bool) -> None:
    """Have these markers take part when the figure is finished. Earlier ones keep their places first.

    reads_x: whether x is a result, and not a setting that the reader knows, so that it must stay nearly true.
    """
    markers = layers[0]
    markers.set_in_layout(False)
    axes.set_xmargin(_MARGIN)
    # On the line itself, so that it lasts just as long as the figure.
    vars(markers)["_series"] = _Series(layers, bars, _MOVES_KEEPING_X if reads_x else _USUAL_MOVES)


def move_markers_apart(figure: "Figure") -> None:
    """The last thing before a figure is saved, since it fixes the layout."""
    panels = {axes: series for axes in figure.axes if (series := series_of(axes))}
    if not panels:
        return
    figure.draw_without_rendering()
    if any(moves.any() for axes, series in panels.items() for moves in _moves(axes, series)):
        figure.supxlabel(MOVED, fontsize="x-small", color=GREY)
        figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes, series in panels.items():
        axes.set_autoscale_on(False)
        for each, moves in zip(series, _moves(axes, series), strict=True):
            if moves.any():
                _move(axes, each, moves)


def series_of(axes: "Axes") -> list[_Series]:
    return [vars(line)["_series"] for line in axes.lines if "_series" in vars(line)]


def _moves(axes: "Axes", series: Sequence[_Series]) -> list[Array]:
    """In pixels, (points, 2) for each series. All that can stay where they are do so."""
    by_series = [axes.transData.transform(np.asarray(each.layers[0].get_xydata())) for each in series]
    true = np.concatenate(by_series)
    room = _ROOM * max(each.layers[0].get_markersize() for each in series) * axes.figure.dpi / 72
    places = np.full_like(true, np.nan)
    tried = [each.moves for each, points in zip(series, by_series, strict=True) for _ in points]
    for most_tries in (1, None):
        for n in np.flatnonzero(np.isnan(places[:, 0])):
            options = true[n] + room * tried[n][:most_tries]
            is_taken = (np.abs(options[:, None] - places) < 0.99 * room).all(axis=2).any(axis=1)
            is_inside = ((axes.bbox.min <= options) & (options <= axes.bbox.max)).all(axis=1)
            if len(free := options[is_inside & ~is_taken]):
                places[n] = free[0]
    return np.split(np.nan_to_num(places - true), np.cumsum(list(map(len, by_series)))[:-1])


def _move(axes: "Axes", series: _Series, moves: Array) -> None:
    true = np.asarray(series.layers[0].get_xydata())
    shown = axes.transData.inverted().transform(axes.transData.transform(true) + moves)
    for layer in series.layers:
        layer.set_data(shown.T)
    leaders = np.stack([true, shown, np.full_like(true, np.nan)], axis=1)[moves.any(axis=1)]
    axes.plot(*leaders.reshape(-1, 2).T, "-", color="black", linewidth=0.4, zorder=2.5)
    if series.bars is not None:
        series.bars.set_xdata(np.where(moves[:, 1] == 0, shown[:, 0], true[:, 0]).repeat(3))
