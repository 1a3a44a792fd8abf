"""Drawing a figure, as SVG with a legend, a key and a description, and the plots that reports share."""

import base64
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import Key, label_of, own_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_FILES: dict[str, dict[str, Any]] = {"png": {"dpi": 140}, "pdf": {"metadata": {"CreationDate": None}}}
_LONG_NUMBER = 1e5
_LONGEST_IN_LEGEND = 64
NARROW = 4.6  # inches, at which a figure's text can still be read on a phone


class Drawing:
    """Its results are there once `axes` has been left."""

    svg = ""  # in Base64
    description = ""

    def __init__(self, name_numbers: dict[str, int], with_files: bool) -> None:
        self.key = Key(name_numbers)
        self.files: dict[str, bytes] = {}  # by suffix
        self._with_files = with_files

    @contextmanager
    def axes(self, rows: int, columns: int, width: float, height: float) -> Iterator[Array]:
        from matplotlib.figure import Figure

        with own_style(font_size=9), self.key.in_use():
            figure = Figure(figsize=(width, height), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False, gridspec_kw={"hspace": 0.06})
            for axes in figure.axes:
                for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
                    text.set_text(self.key.legible(text.get_text()))
                for axis in (axes.xaxis, axes.yaxis):
                    if axis.get_scale() == "log":
                        _label_logarithmic(axis)
                    else:
                        _shorten_long_numbers(axis)
            self.description = _described(figure, self._add_legend(figure))
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
            self.svg = base64.b64encode(image.getvalue()).decode()
            for suffix, options in _FILES.items() if self._with_files else ():
                figure.savefig(image := io.BytesIO(), format=suffix, **options)
                self.files[suffix] = image.getvalue()

    def _add_legend(self, figure: "Figure") -> list[str]:
        legend = {
            self.key.legible(label): handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if legend:
            across = max(1, min(len(legend), int(13 * figure.get_figwidth()) // (8 + max(map(len, legend)))))
            figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(legend) / across))
            figure.legend(legend.values(), legend, loc="outside upper center", ncols=across, handlelength=2.6)
        return list(legend)


def _described(figure: "Figure", legend: list[str]) -> str:
    panels = (" against ".join(filter(None, [axes.get_ylabel(), axes.get_xlabel()])) for axes in figure.axes)
    shown = "; ".join(filter(None, dict.fromkeys(panels)))
    return f"A chart of {shown}, for {', '.join(legend)}." if legend else f"A chart of {shown}."


def logarithmic(axes: "Axes", x: bool = True, y: bool = True) -> None:
    """They get their labels when the figure is finished, and their range is known."""
    if x:
        axes.set_xscale("log")
    if y:
        axes.set_yscale("log")


def _label_logarithmic(axis: "Axis") -> None:
    """With several labels on any range. They are plain numbers, since no text is read as mathematics."""
    from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.65:
        axis.set_major_locator(MaxNLocator(4, min_n_ticks=3))
        axis.set_minor_locator(NullLocator())
    elif decades < 3:
        multiples = (1, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 1.5 else (1, 3)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=10))
    if high < _LONG_NUMBER or low < 1:
        axis.set_major_formatter(lambda value, position: f"{value:,.10g}")
    else:
        axis.set_major_formatter(EngFormatter(sep=""))  # as in 300k, so that they do not run together
    axis.set_minor_formatter(NullFormatter())


def _shorten_long_numbers(axis: "Axis") -> None:
    """As in 1.5M, since a factor in the axis's corner is easily missed."""
    from matplotlib.ticker import EngFormatter, ScalarFormatter

    if (
        isinstance(axis.get_major_formatter(), ScalarFormatter)
        and np.ptp(axis.get_view_interval()) >= _LONG_NUMBER
    ):
        axis.set_major_formatter(EngFormatter(sep=""))


def short(name: str) -> str:
    """A user's name as a label. Call it inside `Page.figure`, whose key keeps the labels distinct."""
    return label_of(name)


def whole(name: str) -> str:
    """As `short`, where there is room: a figure that is printed alone has no key beside it."""
    return label_of(name, _LONGEST_IN_LEGEND)


def draw_intervals(
    axes: "Axes", names: Sequence[str], estimates: Array, xlabel: str, label: Callable[[str], str] = short
) -> None:
    """One line for each name. `estimates` is (names, 3): the value, and its interval's ends."""
    value, low, high = estimates.T
    axes.hlines(
        range(len(names)),
        low.clip(max=value),
        high.clip(min=value),
        linewidth=7,
        color="C4",
        capstyle="round",
    )
    axes.plot(value, range(len(names)), "o", color="C0", markersize=9)
    axes.axvline(0, color="black", linewidth=1)
    axes.grid(False, axis="y")
    axes.set_yticks(range(len(names)), list(map(label, names)))
    axes.set(xlabel=xlabel, ylim=(len(names) - 0.5, -0.5))


def ordered_colours(count: int) -> Array:
    """From dark to light, which every reader and a grey print can tell."""
    from matplotlib import colormaps

    return np.asarray(colormaps["cividis"](np.linspace(0.05, 0.95, count)))
