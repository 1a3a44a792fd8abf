"""Drawing one figure: as SVG, which is sharp at any size, with a legend, a key and a description."""

import base64
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.style import Key, own_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
