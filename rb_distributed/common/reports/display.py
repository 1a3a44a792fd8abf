"""Objects that show as a few short tables: HTML in a notebook, and plain text elsewhere."""

import html
import importlib
from collections.abc import Callable, Container, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeVar

from rich.cells import cell_len

Class = TypeVar("Class", bound=type)

_MOST_ROWS = 20
_LONGEST_NAME = 60
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset what is between two "$"


class Table(NamedTuple):
    """Without a header, each row is a name and a fact. Cells are text, numbers or None.

    notes: sentences below the table.
    length: the number of rows in all, if `rows` has only the first ones.
    """

    title: str
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    length: int = 0


def shown_as(tables_of: Callable[[Any], Iterable[Table]]) -> Callable[[Class], Class]:
    """A class decorator, which serves `print`, IPython and notebooks. It leaves `repr` to the class."""

    def _repr_html_(self: object) -> str:
        return as_html(tables_of(self))

    def __str__(self: object) -> str:
        return as_plain_text(tables_of(self))

    def _repr_pretty_(self: object, printer: Any, cycle: bool) -> None:
        is_inside_another = len(printer.stack) > 1
        printer.text(repr(self) if is_inside_another else str(self))

    def decorate(cls: Class) -> Class:
        for method in (_repr_html_, __str__, _repr_pretty_):
            setattr(cls, method.__name__, method)
        return cls

    return decorate


def as_html(tables: Iterable[Table]) -> str:
    return f'<div class="{_NO_MATHEMATICS}">{"".join(map(_html, tables))}</div>'


def as_plain_text(tables: Iterable[Table]) -> str:
    return "\n\n".join(map(_plain_text, tables))


def cell_text(value: object) -> str:
    """Numbers get four digits or all their whole ones, and control characters are spelled out."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value) + 0.0  # which turns -0 into 0
        return f"{number:,.0f}" if 999.95 <= abs(number) < 1e15 else f"{number:.4g}"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(value))


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def pandas_frame(data: object) -> Any:
    """For the `to_frame` methods. `data` is a dict of columns, or a list of rows as dicts."""
    try:
        pandas = importlib.import_module("pandas")
    except ModuleNotFoundError:
        raise ModuleNotFoundError("to_frame() needs pandas: pip install pandas", name="pandas") from None
    return pandas.DataFrame(data)


def _shown_rows(table: Table) -> list[list[str]]:
    rows = [[cell_text(value) for value in row] for row in table.rows[:_MOST_ROWS]]
    return [list(map(shortened, row)) for row in rows] if table.header else rows


def _shown_notes(table: Table) -> list[str]:
    left_out = max(table.length, len(table.rows)) - len(table.rows[:_MOST_ROWS])
    return [*([f"… and {left_out:,} more"] if left_out else []), *map(cell_text, table.notes)]


def _numeric_columns(table: Table) -> set[int]:
    columns = enumerate(zip(*table.rows[:_MOST_ROWS], strict=True)) if table.header else ()
    return {c for c, column in columns if all(map(_is_number_or_blank, column))}


def _is_number_or_blank(value: object) -> bool:
    return value is None or (isinstance(value, Real) and not isinstance(value, bool))


def _html(table: Table) -> str:
    numeric = _numeric_columns(table)

    def line(cells: Iterable[str], tag: str) -> str:
        parts = (
            f'<{tag} style="text-align: {"right" if c in numeric else "left"}">{html.escape(cell)}</{tag}>'
            for c, cell in enumerate(cells)
        )
        return f"<tr>{''.join(parts)}</tr>"

    title = f"<p><strong>{html.escape(cell_text(table.title))}</strong></p>" if table.title else ""
    head = f"<thead>{line(map(cell_text, table.header), 'th')}</thead>" if table.header else ""
    body = "".join(line(row, "td") for row in _shown_rows(table))
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in _shown_notes(table))
    return f'{title}<table style="margin: 0 0 1em">{head}<tbody>{body}</tbody></table>{notes}'


def _plain_text(table: Table) -> str:
    rows = [*([list(map(cell_text, table.header))] if table.header else []), *_shown_rows(table)]
    lines = aligned_lines(rows, _numeric_columns(table))
    return "\n".join([*([cell_text(table.title)] if table.title else []), *lines, *_shown_notes(table)])


def aligned_lines(rows: Iterable[Sequence[str]], to_the_right: Container[int] = ()) -> list[str]:
    """A line for each row, however wide. The tables of `rich` would wrap or cut a user's names."""
    columns = [_aligned(column, c in to_the_right) for c, column in enumerate(zip(*rows, strict=True))]
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def _aligned(cells: Sequence[str], to_the_right: bool) -> list[str]:
    widths = [len(cell) if cell.isascii() else cell_len(cell) for cell in cells]
    widest = max(widths)
    gaps = (" " * (widest - width) for width in widths)
    return [gap + cell if to_the_right else cell + gap for cell, gap in zip(cells, gaps, strict=True)]
