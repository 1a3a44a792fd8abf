"""Drawing that several reports share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def logarithmic(axes: "Axes", x: bool = True, y: bool = True) -> None:
    """Logarithmic axes with plain numbers, since the page's text is never read as mathematics."""
    from matplotlib.ticker import NullFormatter

    for wanted, set_scale, axis in ((x, axes.set_xscale, axes.xaxis), (y, axes.set_yscale, axes.yaxis)):
        if wanted:
            set_scale("log")
            axis.set_major_formatter(lambda value, position: f"{value:,.10g}")
            axis.set_minor_formatter(NullFormatter())


NARROW = 4.6  # inches, at which a figure's text can still be read on a phone


def short(name: str) -> str:
    """A user's name as a label. Call it inside `Page.figure`, whose key keeps the labels distinct."""
    return label_of(name)


def draw_intervals(axes: "Axes", names: Sequence[str], estimates: Array, xlabel: str) -> None:
    """One line for each name. `estimates` is (names, 3): the value, and its interval's ends."""
    value, low, high = estimates.T
    axes.hlines(range(len(names)), low, high, linewidth=7, color="C4", capstyle="round")
    axes.plot(value, range(len(names)), "o", color="C0", markersize=9)
    axes.axvline(0, color="black", linewidth=1)
    axes.grid(False, axis="y")
    axes.set_yticks(range(len(names)), list(map(short, names)))
    axes.set(xlabel=xlabel, ylim=(len(names) - 0.5, -0.5))


def ordered_colours(count: int) -> Array:
    """From dark to light, which every reader and a grey print can tell."""
    from matplotlib import colormaps

    return np.asarray(colormaps["cividis"](np.linspace(0.05, 0.95, count)))
