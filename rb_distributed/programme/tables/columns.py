"""A table's wanted columns, whatever it was read from, and how their names are matched."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.programme.tables.spellings import TOTAL

T = TypeVar("T")
GLANCE_ROWS = 2000
SHEET_STRIDE = 2**32  # in the `lines` of joined sheets
# Optional columns without which a barred arm could be selected, or a false move learned.
DECISIVE = {"eligible", "ineligible", "retired", "last_action"}
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True)
class Column:
    """Row r holds `values[codes[r]]`. Each distinct text is stored, and later parsed, once."""

    values: list[str]
    codes: Array

    @classmethod
    def of(cls, text: str, rows: int) -> "Column":
        return cls([text], np.zeros(rows, np.uint8))

    @property
    def counts(self) -> Array:
        """The number of rows that hold each of the values."""
        return np.bincount(self.codes, minlength=len(self.values))

    def respelled(self, values: Iterable[str]) -> "Column":
        """With a new text for each distinct one. Those that are then equal become one."""
        texts = list(values)
        return self if texts == self.values else Column(texts, self.codes)._merged()

    def _merged(self) -> "Column":
        merged: dict[str, int] = {}
        recoded = np.array([merged.setdefault(value, len(merged)) for value in self.values], np.uint32)
        return Column(list(merged), self.codes if len(merged) == len(recoded) else recoded[self.codes])

    def joined(self, other: "Column", mark: str) -> "Column":
        """Each row's two texts, with the mark between them."""
        size = len(other.values)
        pairs, codes = np.unique(self.codes.astype(np.int64) * size + other.codes, return_inverse=True)
        texts = [f"{self.values[pair // size]}{mark}{other.values[pair % size]}" for pair in pairs.tolist()]
        return Column(texts, codes)

    @classmethod
    def stacked(cls, columns: Sequence["Column"]) -> "Column":
        """One below the other."""
        starts = np.cumsum([0, *(len(column.values) for column in columns[:-1])])
        codes = np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=True)])
        values = [value for column in columns for value in column.values]
        return cls(values, codes)._merged()


@dataclass(frozen=True)
class Columns:
    source: str
    unit: str  # "line" or "row"
    lines: Array
    by_name: dict[str, Column]
    lacking: list[str]  # the optional columns that the table does not have, and that are all blank here
    warnings: list[str]
    orders: Mapping[str, list[str]] = field(default_factory=dict)  # that ordered categoricals declare
    sheets: Sequence[str] = ()  # if several were joined

    def place(self, row: int | np.integer) -> str:
        if self.sheets:
            sheet, line = divmod(int(self.lines[row]), SHEET_STRIDE)
            return f"sheet {self.sheets[sheet]!r}, {self.unit} {line}"
        return f"{self.unit} {self.lines[row]}"

    def error(self, row: int | np.integer, cause: str) -> InputError:
        if kind := self._stray_kind(int(row)):
            cause += f". This looks like a row of {kind}; if it is, delete it"
        return InputError(f"{self.source}: {self.place(row)}: {cause}")

    def _stray_kind(self, row: int) -> str | None:
        """What a row holds that is no reading: units under the header, or totals, mostly at the end."""
        cells = [(column, column.values[column.codes[row]]) for column in self.by_name.values()]
        if any(TOTAL.fullmatch(cell) for _, cell in cells):
            return "totals"
        if sum(_stands_out(column, cell) for column, cell in cells) < 2:
            return None
        return {self.lines.min(): "units", self.lines.max(): "totals or notes"}.get(self.lines[row])

    def parsed(self, name: str, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each distinct value. Its ValueError is reported with the value's first line."""
        column = self.by_name[name]
        results = []
        for code, value in enumerate(column.values):
            try:
                results.append(parse(value))
            except ValueError as error:
                raise self.error(np.argmax(column.codes == code), str(error)) from None
        return results

    def numbers(self, name: str, parse: Callable[[str], object], dtype: DTypeLike) -> Array:
        """`parse` of each row."""
        return np.array(self.parsed(name, parse), dtype)[self.by_name[name].codes]


def _stands_out(column: Column, cell: str) -> bool:
    """Whether a cell without digits is alone in a column of numbers, or of texts that repeat."""
    others = [text for text in column.values if text and text != cell]
    if _DIGIT.search(cell) or len(others) < 2 or column.counts[column.values.index(cell)] > 1:
        return False
    return not cell or all(map(_DIGIT.search, others)) or 2 * len(others) < len(column.codes)


class NoHeaderError(InputError):
    """A table lacks a required column."""


class NoSheetError(InputError):
    """A workbook has none of the sheets that were named."""


@dataclass(frozen=True)
class Wanted:
    """The columns to read. With none required, a glance: all columns, but only the first rows."""

    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    sheets: Sequence[str] = ()  # of a workbook. By default, the first with these columns
    if_there: Sequence[str] = ()  # read if exactly one column has that name, and never missed

    def missing(self, header: Sequence[str]) -> list[str]:
        return [name for name in self.required if not _positions(name, header)]

    def no_header(self, source: str, unit: str, candidates: Iterable[Sequence[str]]) -> NoHeaderError:
        nearest: list[str] = min(map(self.missing, candidates), key=len, default=list(self.required))
        missing = ", ".join(nearest)
        if not self.required:
            return NoHeaderError(f"{source}: holds no table")
        return NoHeaderError(
            f"{source}: no {unit} is a header with {', '.join(self.required)}; missing: {missing}"
        )

    def positions(self, header: Sequence[str], place: str) -> dict[str, int]:
        if not self.required:
            return {name.strip(): position for position, name in enumerate(header) if name.strip()}
        found = {name: _positions(name, header) for name in (*self.required, *self.optional)}
        for name, positions in found.items():
            if len(positions) > 1:
                raise InputError(f"{place}: there are two columns {name!r}")
        found |= {name: own for name in self.if_there if len(own := _positions(name, header)) == 1}
        return {name: positions[0] for name, positions in found.items() if positions}

    def table(
        self, source: str, unit: str, header: Sequence[str], lines: Array, found: Mapping[str, Column]
    ) -> Columns:
        """The columns trimmed, and blank ones for the optional ones that were not found."""
        by_name = {name: column.respelled(map(str.strip, column.values)) for name, column in found.items()}
        lacking = [name for name in self.optional if name not in found]
        used = self.positions(header, source).values()
        unused = [cell.strip() for position, cell in enumerate(header) if position not in used]
        by_name |= dict.fromkeys(lacking, Column.of("", len(lines)))
        return Columns(source, unit, lines, by_name, lacking, _near_misses(source, unused, lacking))


def _positions(name: str, header: Sequence[str]) -> list[int]:
    """A cell with exactly this name comes before those that differ in case, marks or a plural."""
    exact = [position for position, cell in enumerate(header) if cell.strip() == name]
    plain = _plain(name)
    alike = [position for position, cell in enumerate(header) if plain and _plain(cell) == plain]
    return (
        exact or alike or [position for position, cell in enumerate(header) if folded(cell) == folded(name)]
    )


def _plain(name: str) -> str:
    """So that "Last action", "lastAction" and "last_actions" are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", name).casefold()).removesuffix("s")


def _near_misses(source: str, unused: Sequence[str], lacking: Sequence[str]) -> list[str]:
    """A column that was meant as an optional one would otherwise be ignored without a word."""
    warnings = []
    for cell in unused:
        given = _plain(cell)[:60]
        likeness = {name: difflib.SequenceMatcher(None, given, _plain(name)).ratio() for name in lacking}
        words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", cell[:60]).lower())
        for name in sorted(lacking, key=likeness.__getitem__, reverse=True):
            stem = re.sub("le$", "", _plain(name.rpartition("_")[2]))  # "eligib" is in "eligibility" too
            start = re.compile(f"(is|in|not|last)*{re.escape(stem)}")
            has_stem = len(stem) > 3 and any(map(start.match, words))
            if has_stem or likeness[name] >= 0.7:
                if name.startswith("in") and not re.match("(is)?(in|not)", given) and name[2:] in lacking:
                    name = name[2:]  # the opposite would be a harmful suggestion
                if name in DECISIVE:
                    raise InputError(
                        f"{source}: column {cell!r:.60} resembles {name!r}. If it is that, rename it; "
                        "otherwise remove it"
                    )
                warnings.append(
                    f"column {cell!r:.60} is ignored, but resembles {name!r}; if it is that, rename it"
                )
                break
    return warnings[:5]
