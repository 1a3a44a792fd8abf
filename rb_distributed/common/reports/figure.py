"""A figure that is handed to the user. Importing this file imports Matplotlib."""

import base64
import html
import io
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rb_distributed.common.reports.style import own_style

_SHOWN_DPI = 110


class OwnFigure(Figure):
    """It is saved in our style, and shows in a notebook without pyplot, which would keep it alive."""

    def __init__(self, inches: tuple[float, float], font_size: int) -> None:
        super().__init__(figsize=inches, layout="constrained")
        self.font_size = font_size

    def savefig(self, *file: Any, **options: Any) -> None:
        with own_style(self.font_size):
            super().savefig(*file, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(image := io.BytesIO(), format="png", dpi=2 * _SHOWN_DPI)
        return image.getvalue(), {"width": round(_SHOWN_DPI * self.get_figwidth())}


class Figures(dict[str, OwnFigure]):
    """By name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        return "".join(_as_html(html.escape(name), *figure._repr_png_()) for name, figure in self.items())


def _as_html(name: str, image: bytes, size: dict[str, int]) -> str:
    source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
    return f'<p><code>{name}</code></p><img alt="{name}" width="{size["width"]}" src="{source}">'


def letter(panels: Sequence[Axes]) -> None:
    """So that a caption can name each of several."""
    for number, panel in enumerate(panels if len(panels) > 1 else ()):
        lap, place = divmod(number, len(ascii_lowercase))
        panel.set_title(f"({ascii_lowercase[place] * (lap + 1)})", loc="left", ha="right", weight="bold")
