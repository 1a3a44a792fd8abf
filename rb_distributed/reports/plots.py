"""Drawing that several reports share."""

from typing import TYPE_CHECKING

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
