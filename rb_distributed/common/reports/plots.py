"""Drawing a figure, as SVG with a legend, a key and a description, and the plots that reports share."""

import base64
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import Key, label_of, own_style
from rb_distributed.common.reports.ticks import label_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_IN_LEGEND = 64
NARROW = 4.6  # inches, at which a figure's text can still be read on a phone
COLUMN, PAGE = 3.4, 7.0  # inches, in a journal
_MARGIN = 0.7  # inches beside a panel, for its labels


class Drawing:
    """Its results are there once `axes` has been left. One that is for print has lettered panels."""

    svg = ""  # in Base64
    description = ""

    def __init__(self, name_numbers: dict[str, int], for_print: bool) -> None:
        self.key = Key(name_numbers)
        self._for_print = for_print
        self._font_size = 8 if for_print else 9

    @contextmanager
    def axes(self, rows: int, columns: int, width: float, height: float) -> Iterator[Array]:
        from rb_distributed.common.reports.figure import OwnFigure, letter

        with own_style(self._font_size), self.key.in_use():
            figure = self.figure = OwnFigure((width, height), self._font_size)
            yield figure.subplots(rows, columns, squeeze=False, gridspec_kw={"hspace": 0.06})
            for axes in figure.axes:
                for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
                    text.set_text(self.key.legible(text.get_text()))
                label_ticks(axes.xaxis, 72 * (width / columns - _MARGIN), self._font_size)
                label_ticks(axes.yaxis, 72 * (height / rows - _MARGIN), self._font_size)
            letter(figure.axes if self._for_print else ())
            self.description = _described(figure, self._add_legend(figure))
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
            self.svg = base64.b64encode(image.getvalue()).decode()

    def _add_legend(self, figure: "Figure") -> list[str]:
        legend = {
            self.key.legible(label): handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if legend:
            entry = (7 + max(map(len, legend))) * self._font_size / 125  # inches
            if self._for_print and entry > figure.get_figwidth():
                figure.set_figwidth(PAGE)
            lines = math.ceil(len(legend) / max(1, figure.get_figwidth() // entry))
            figure.set_figheight(figure.get_figheight() + 0.2 * lines)
            across = math.ceil(len(legend) / lines)
            figure.legend(legend.values(), legend, loc="outside upper center", ncols=across, handlelength=2.6)
        return list(legend)


def _described(figure: "Figure", legend: list[str]) -> str:
    panels = (" against ".join(filter(None, [axes.get_ylabel(), axes.get_xlabel()])) for axes in figure.axes)
    shown = "; ".join(filter(None, dict.fromkeys(panels)))
    return f"A chart of {shown}, for {', '.join(legend)}." if legend else f"A chart of {shown}."


def short(name: str) -> str:
    """A user's name as a label. Call it inside `Page.figure`, whose key keeps the labels distinct."""
    return label_of(name)


def whole(name: str) -> str:
    """As `short`, where there is room: a figure that is printed alone has no key beside it."""
    return label_of(name, _LONGEST_IN_LEGEND)


def width_beside(names: Iterable[str]) -> float:
    """A journal's column, if these names leave room in it for a plot."""
    return COLUMN if max(map(len, names)) <= 18 else PAGE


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
