"""A report as one HTML file that loads nothing and runs nothing."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rb_distributed.disk.atomic import atomic
from rb_distributed.numerics.arrays import Array
from rb_distributed.reports.rows import Row


class Page:
    """Collects the parts that page.html.jinja lays out. The template escapes all text."""

    def __init__(self, folder: Path, title: str) -> None:
        self.folder, self.title = folder, title
        self.parts: list[tuple[str, Mapping[str, object]]] = []

    def section(self, heading: str, text: str) -> None:
        self.parts.append(("section", {"heading": heading, "text": text}))

    def table(self, rows: Sequence[Row]) -> None:
        names = [name for name in vars(rows[0]) if any(getattr(row, name) is not None for row in rows)]
        cells = [[_cell(getattr(row, name)) for name in names] for row in rows]
        self.parts.append(("table", {"names": names, "rows": cells}))

    @contextmanager
    def figure(self, name: str, rows: int, columns: int) -> Iterator[Array]:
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
            if legend:
                across = min(
                    len(legend), 3 * columns, 90 * max(columns, 2) // 2 // max(map(len, legend)) or 1
                )
                figure.set_figheight(figure.get_figheight() + 0.2 * (len(legend) // across))
                figure.legend(legend.values(), legend, loc="outside upper center", ncols=across)
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=100)
        with atomic(self.folder / f"{name}.png") as file:
            file.write(image.getvalue())
        self.parts.append(("figure", {"name": name, "png": base64.b64encode(image.getvalue()).decode()}))

    def save(self) -> Path:
        from jinja2 import Environment, PackageLoader

        loader, path = PackageLoader(__package__, ""), self.folder / "report.html"
        template = Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(
            "page.html.jinja"
        )
        with atomic(path) as file:
            file.write(template.render(title=self.title, parts=self.parts).encode())
        return path


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
    return "" if value is None else str(value)
