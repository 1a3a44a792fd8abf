"""Series of points and curves that can be told apart in grey."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILLS = "full", "none", "left"
_MARKERS = "os^Dv<P>*X"
_DASHES = "-", "--", ":", "-."
_SIZE = 5  # of a marker, in printer's points
_MOST_MARKS_PER_CURVE = 5
_MARKS_ACROSS = 20  # that fit side by side in a panel
HALO: dict[str, Any] = {"marker": "o", "markersize": 13, "color": "#d4d4d4"}


class Look(NamedTuple):
    colour: str
    marker: str
    fill: str = "full"
    dashes: str = "-"
    size: float = _SIZE

    @classmethod
    def of(cls, number: int) -> "Look":
        """The first thirty differ in their markers alone, and neighbours in every way."""
        lap, shape = divmod(number, len(_MARKERS))
        fill = FILLS[(lap + shape % 2) % len(FILLS)]
        return cls(COLOURS[number % len(COLOURS)], _MARKERS[shape], fill, _DASHES[number % len(_DASHES)])

    def line_style(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes, "linewidth": 1.2}

    def style(self, joined: bool = False) -> dict[str, Any]:
        return self.line_style() | {
            "marker": self.marker,
            "markersize": self.size,
            "fillstyle": self.fill,  # what is not filled shows the markers beneath
            "linestyle": self.dashes if joined else "none",
        }


def add_to_legend(axes: "Axes", look: Look, label: str, joined: bool = False) -> None:
    axes.plot([], [], label=label, **look.style(joined))


def draw_points(
    axes: "Axes",
    x: Array,
    y: Array,
    look: Look,
    label: str = "",
    interval: tuple[Array, Array] | None = None,
    joined: bool = False,
    halo: bool = False,
) -> None:
    """`interval` is the low and high ends of y."""
    if interval is not None:
        _draw_bars(axes, x, *interval, look)
    axes.plot(x, y, zorder=4, **look.style(joined))
    if halo:
        axes.plot(x, y, linestyle="none", zorder=1.9, **HALO)
    if label:
        add_to_legend(axes, look, label, joined)


def draw_curve(
    axes: "Axes", x: Array, y: Array, interval: tuple[Array, Array], turn: tuple[int, int], label: str
) -> None:
    """`turn` is this curve's number and the count of curves. They take turns, so no two mark the same x."""
    number, count = turn
    marks = count * int(np.clip(_MARKS_ACROSS // count, 1, _MOST_MARKS_PER_CURVE))
    marked = np.linspace(x[-1], x[0], marks, endpoint=False)[number::count]
    look = Look.of(number)
    axes.plot(x, y, **look.line_style())
    axes.fill_between(x, *interval, color=look.colour, alpha=0.15, linewidth=0)
    draw_points(axes, marked, np.interp(marked, x, y), look)
    add_to_legend(axes, look, label, joined=True)


def _draw_bars(axes: "Axes", x: Array, low: Array, high: Array, look: Look) -> None:
    """As one line with a gap after each bar. Caps show where each ends."""
    ends = np.column_stack([low, high, np.full(len(x), np.nan)])
    ends[low == high] = np.nan
    axes.plot(x.repeat(3), ends.ravel(), "_-", color=look.colour, markersize=4, linewidth=0.8)
