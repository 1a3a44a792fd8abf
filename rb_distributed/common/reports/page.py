"""A report as one HTML file that loads nothing: its answer, and then chapters of cards."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rb_distributed.common.atomic import atomic
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.parts import Answer, Card, Chapter, Form
from rb_distributed.common.reports.plots import COLUMN, PAGE, Drawing

if TYPE_CHECKING:
    from rb_distributed.common.reports.figure import OwnFigure

OPENING = b'<!doctype html>\n<html lang="en" class="rb-distributed">'
NEXT, EVIDENCE, METHOD = "What to do next", "The evidence", "The method"
_WIDE_INCHES = 6
_FILES: dict[str, dict[str, Any]] = {"png": {"dpi": 200}, "pdf": {"metadata": {"CreationDate": None}}}
_MOST_ROWS_UNBOXED = 16


class Page:
    """Parts go into the last card. Before the first section, that is beside the answer."""

    def __init__(self, title: str, keeps_images: bool = True) -> None:
        self.title = title
        self.answer: Answer | None = None
        self.menu: list[Form] = []
        self.opening = self._card = Card()
        self.chapters: list[Chapter] = []
        self.figures: dict[str, OwnFigure] = {}  # if it keeps them, for print
        self._keeps_images = keeps_images
        self._name_numbers: dict[str, int] = {}

    def chapter(self, heading: str) -> None:
        self.chapters.append(Chapter(heading))

    def section(self, heading: str, text: str = "", wide: bool = False) -> None:
        if not self.chapters:
            self.chapter("")
        self._card = Card(heading, wide)
        self.chapters[-1].cards.append(self._card)
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def command(self, line: str) -> None:
        self._add("command", text=line)

    def bullets(self, lines: Sequence[str]) -> None:
        self._add("bullets", lines=lines)

    def links(self, addresses: Mapping[str, str], to_print: bool = False) -> None:
        """Buttons, by their labels."""
        self._add("links", addresses=addresses, to_print=to_print)

    def form(self, form: Form) -> None:
        self._add("form", form=form)

    def table(self, rows: Sequence[object]) -> None:
        names = [name for name in vars(rows[0]) if any(getattr(row, name) is not None for row in rows)]
        self.grid(
            [name.replace("_", " ") for name in names],
            ([getattr(row, name) for name in names] for row in rows),
        )

    def grid(
        self,
        names: Sequence[str],
        rows: Iterable[Iterable[object]],
        form: Form | None = None,
        ticks: Sequence[bool] = (),
        whole: bool = False,
    ) -> None:
        """With a `form`, each row ends in a box to tick, under the last name.

        Without one, a long table scrolls in a box of its own unless it is to be shown `whole`.
        """
        cells = [list(row) for row in rows]
        are_numbers = [all(map(_is_number_or_blank, column)) for column in zip(*cells, strict=False)]
        self._card.wide |= len(names) > 8
        texts = [list(map(plain, row)) for row in cells]
        is_long = len(cells) > _MOST_ROWS_UNBOXED and not (form or whole)
        self._add(
            "table", names=names, rows=texts, are_numbers=are_numbers, form=form, ticks=ticks, is_long=is_long
        )

    def lookup(
        self, label: str, names: Sequence[str], rows: Sequence[Sequence[object]], button: str = ""
    ) -> None:
        """A field in which the reader types a row's first cell, and gets that row; with a `button`, more."""
        self._add("lookup", label=label, names=names, rows=rows, button=button)

    @contextmanager
    def figure(
        self, name: str, rows: int, columns: int, inches: tuple[float, float] | None = None, alt: str = ""
    ) -> Iterator[Array]:
        """Axes (rows, columns) to draw on. Without `alt`, the titles and labels describe it."""
        width, height = inches or (COLUMN if columns == 1 else PAGE, (2.4 if columns < 3 else 2.0) * rows)
        drawing = Drawing(self._name_numbers, self._keeps_images)
        with drawing.axes(rows, columns, width, height) as axes:
            yield axes
        if self._keeps_images:
            self.figures[name] = drawing.figure
        width = drawing.figure.get_figwidth()
        is_wide = width > _WIDE_INCHES
        self._card.wide |= is_wide
        alt = alt or f"{name.replace('_', ' ').capitalize()}. {drawing.description}"
        self._add("figure", alt=alt, svg=drawing.svg, key=drawing.key.lines(), is_wide=is_wide, inches=width)

    def html(self, root: str = "") -> str:
        """`root` goes before the address of each link and form."""
        from jinja2 import Environment, PackageLoader

        jinja = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
        jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        jinja.globals["root"] = root
        return jinja.get_template("page.html.jinja").render(page=self)

    def save(self, folder: Path) -> Path:
        for name, figure in self.figures.items():
            for suffix, options in _FILES.items():
                with atomic(folder / f"{name}.{suffix}") as file:
                    figure.savefig(file, format=suffix, **options)
        with atomic(folder / "report.html") as file:
            file.write(self.html().encode(errors="replace"))
        return folder / "report.html"

    def _add(self, kind: str, **content: object) -> None:
        self._card.parts.append((kind, content))


def _is_number_or_blank(value: object) -> bool:
    return value is None or (isinstance(value, int | float | np.number) and not isinstance(value, bool))


def plain(value: object) -> str:
    """A cell as a reader wants it."""
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{value:.3g}"
    return "" if value is None else str(value)


def signed(value: float) -> str:
    return f"+{plain(value)}" if value >= 0 else plain(value)


def about(value: float) -> str:
    """To two digits, for a sentence."""
    return f"{value:,.0f}" if abs(value) >= 10 else f"{round(value, 3) + 0.0:.2g}"


def between(low: float, high: float, more: str = "more") -> str:
    """As in "between 2 fewer and 5 more"."""
    fewer = "fewer" if more == "more" else "more"
    if low >= 0:
        return f"between {about(low)} and {about(high)} {more}"
    if high <= 0:
        return f"between {about(-high)} and {about(-low)} {fewer}"
    return f"between {about(-low)} {fewer} and {about(high)} {more}"


def percentages(one: float, other: float) -> tuple[str, str]:
    """With enough digits to differ, if a tenth of a point does."""
    digits = 0 if abs(one - other) >= 0.02 and min(one, other) >= 0.02 else 1
    return f"{one:.{digits}%}", f"{other:.{digits}%}"
