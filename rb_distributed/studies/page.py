"""A report as one HTML file that loads nothing and runs nothing."""

import base64
import html
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rb_distributed.simulation.saving import atomic
from rb_distributed.studies.tables import Row

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; } div { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.6rem; text-align: right; border-bottom: 1px solid #ddd; }
"""


class Page:
    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
        self.parts = [f'<!doctype html><html lang="en">{head}<h1>{html.escape(title)}</h1>']

    def section(self, heading: str, text: str) -> None:
        self.parts.append(f"<h2>{html.escape(heading)}</h2><p>{html.escape(text)}</p>")

    def table(self, rows: Sequence[Row]) -> None:
        names = [name for name in vars(rows[0]) if any(getattr(row, name) is not None for row in rows)]
        lines = ["".join(f"<th>{html.escape(name.replace('_', ' '))}</th>" for name in names)]
        lines += [
            "".join(f"<td>{html.escape(_cell(getattr(row, name)))}</td>" for name in names) for row in rows
        ]
        self.parts.append(f"<div><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>")

    @contextmanager
    def figure(self, name: str, rows: int, columns: int) -> Iterator[Any]:
        """Axes (rows, columns) to draw on. The figure gets one legend, and is saved as `name`.png too."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        with rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "font.size": 9}):
            figure = Figure(figsize=(max(7, 3.7 * columns), 3.3 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False)
            legend = {
                label: handle
                for axes in figure.axes
                for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
            figure.legend(
                legend.values(), legend, loc="outside upper center", ncols=min(len(legend), 3 * columns)
            )
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=100)
        with atomic(self.folder / f"{name}.png") as file:
            file.write(image.getvalue())
        encoded = base64.b64encode(image.getvalue()).decode()
        self.parts.append(f'<img alt="{html.escape(name)}" src="data:image/png;base64,{encoded}">')

    def save(self) -> Path:
        path = self.folder / "report.html"
        with atomic(path) as file:
            file.write("\n".join([*self.parts, "</html>\n"]).encode())
        return path


def logarithmic(axes: Any, x: bool = True, y: bool = True) -> None:
    """Logarithmic axes with plain numbers, since the page's text is never read as mathematics."""
    from matplotlib.ticker import NullFormatter

    for wanted, set_scale, axis in ((x, axes.set_xscale, axes.xaxis), (y, axes.set_yscale, axes.yaxis)):
        if wanted:
            set_scale("log")
            axis.set_major_formatter(lambda value, position: f"{value:,.10g}")
            axis.set_minor_formatter(NullFormatter())


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
    return "" if value is None else str(value)
