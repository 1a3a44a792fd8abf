"""Drawing a figure, as SVG with a legend, a key and a description, and the plots that reports share."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import Key, label_of, own_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NARROW = 4.6  # inches, at which a figure's text can still be read on a phone


class Drawing:
    """Its results are there once `axes` has been left."""

    svg = ""  # in Base64
    png = b""
    description = ""

    def __init__(self, name_numbers: dict[str, int], with_png: bool) -> None:
        self.key = Key(name_numbers)
        self._with_png = with_png

    @contextmanager
    def axes(self, rows: int, columns: int, width: float, height: float) -> Iterator[Array]:
        from matplotlib.figure import Figure

        with own_style(font_size=9), self.key.in_use():
            figure = Figure(figsize=(width, height), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False)
            for axes in figure.axes:
                for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
                    text.set_text(self.key.legible(text.get_text()))
            self.description = _described(figure, self._add_legend(figure))
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
            self.svg = base64.b64encode(image.getvalue()).decode()
            if self._with_png:
                figure.savefig(image := io.BytesIO(), format="png", dpi=140)
                self.png = image.getvalue()

    def _add_legend(self, figure: "Figure") -> list[str]:
        legend = {
            self.key.legible(label): handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if legend:
            across = max(1, min(len(legend), int(13 * figure.get_figwidth()) // (7 + max(map(len, legend)))))
            figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(legend) / across))
            figure.legend(legend.values(), legend, loc="outside upper center", ncols=across)
        return list(legend)


def _described(figure: "Figure", legend: list[str]) -> str:
    panels = (" against ".join(filter(None, [axes.get_ylabel(), axes.get_xlabel()])) for axes in figure.axes)
    shown = "; ".join(filter(None, dict.fromkeys(panels)))
    return f"A chart of {shown}, for {', '.join(legend)}." if legend else f"A chart of {shown}."


def logarithmic(axes: "Axes", x: bool = True, y: bool = True) -> None:
    """Logarithmic axes with plain numbers, since the page's text is never read as mathematics."""
    from matplotlib.ticker import NullFormatter

    for wanted, set_scale, axis in ((x, axes.set_xscale, axes.xaxis), (y, axes.set_yscale, axes.yaxis)):
        if wanted:
            set_scale("log")
            axis.set_major_formatter(lambda value, position: f"{value:,.10g}")
            axis.set_minor_formatter(NullFormatter())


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
