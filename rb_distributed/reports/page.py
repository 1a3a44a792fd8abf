"""A report as one HTML file that loads nothing."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rb_distributed.disk.atomic import atomic
from rb_distributed.numerics.arrays import Array
from rb_distributed.reports.labels import Key
from rb_distributed.reports.rows import Row
from rb_distributed.reports.style import own_style

OPENING = b'<!doctype html>\n<html lang="en" class="rb-distributed">'


class Page:
    """Collects the parts that page.html.jinja lays out. The template escapes all text."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.parts: list[tuple[str, Mapping[str, object]]] = []
        self.images: dict[str, bytes] = {}
        self._name_numbers: dict[str, int] = {}

    def verdict(self, headline: str, text: str) -> None:
        self.parts.append(("verdict", {"headline": headline, "text": text}))

    def section(self, heading: str, text: str) -> None:
        self.parts.append(("section", {"heading": heading, "text": text}))

    def text(self, text: str) -> None:
        self.parts.append(("text", {"text": text}))

    def bullets(self, lines: Sequence[str]) -> None:
        self.parts.append(("bullets", {"lines": lines}))

    def table(self, rows: Sequence[Row]) -> None:
        names = [name for name in vars(rows[0]) if any(getattr(row, name) is not None for row in rows)]
        self.grid(
            [name.replace("_", " ") for name in names],
            ([getattr(row, name) for name in names] for row in rows),
        )

    def grid(self, names: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        self.parts.append(("table", {"names": names, "rows": [list(map(plain, row)) for row in rows]}))

    def lookup(self, label: str, names: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """A field in which the reader types a row's first cell, and gets that row. It needs a script."""
        self.parts.append(("lookup", {"label": label, "names": names, "rows": rows}))

    @contextmanager
    def figure(
        self, name: str, rows: int, columns: int, inches: tuple[float, float] | None = None
    ) -> Iterator[Array]:
        """Axes (rows, columns) to draw on. The figure gets one legend, and a key to numbered names."""
        from matplotlib.figure import Figure

        key = Key(self._name_numbers)
        with own_style(font_size=9), key.in_use():
            width, height = inches or (max(7, 3.7 * columns), 3.3 * rows)
            figure = Figure(figsize=(width, height), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False)
            for axes in figure.axes:
                for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
                    text.set_text(key.legible(text.get_text()))
            legend = {
                key.legible(label): handle
                for axes in figure.axes
                for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
            if legend:
                across = max(1, min(len(legend), int(13 * width) // (7 + max(map(len, legend)))))
                figure.set_figheight(height + 0.2 * math.ceil(len(legend) / across))
                figure.legend(legend.values(), legend, loc="outside upper center", ncols=across)
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=140 if inches else 100)
        self.images[name] = image.getvalue()
        png = base64.b64encode(image.getvalue()).decode()
        self.parts.append(("figure", {"name": name, "png": png, "key": key.lines()}))

    def html(self) -> str:
        from jinja2 import Environment, PackageLoader

        jinja = Environment(loader=PackageLoader(__package__, ""), autoescape=True, trim_blocks=True)
        jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        return jinja.get_template("page.html.jinja").render(title=self.title, parts=self.parts)

    def save(self, folder: Path, with_images: bool = True) -> Path:
        files = {f"{name}.png": image for name, image in self.images.items() if with_images}
        for name, content in (files | {"report.html": self.html().encode(errors="replace")}).items():
            with atomic(folder / name) as file:
                file.write(content)
        return folder / "report.html"


def plain(value: object) -> str:
    """A cell as a reader wants it."""
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{value:.3g}"
    return "" if value is None else str(value)


def signed(value: float) -> str:
    return f"+{plain(value)}" if value >= 0 else plain(value)
