"""CSV files as people save them: any usual encoding and delimiter, a title above the header, empty rows."""

import codecs
import csv
import difflib
import logging
import re
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_BYTES, MAX_CSV_ROWS
from rb_distributed.numerics.arrays import Array
from rb_distributed.tables.text import marked_encoding

T = TypeVar("T")
_LINES_BEFORE_HEADER = 100
_LONGEST_HEADER = 2**20
log = logging.getLogger("rb_distributed")


@dataclass(frozen=True)
class Column:
    """Row r holds `values[codes[r]]`. Each distinct text is stored, and later parsed, once."""

    values: list[str]
    codes: Array


@dataclass(frozen=True)
class Columns:
    path: Path
    lines: Array
    by_name: dict[str, Column]
    warnings: list[str]

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {cause}")

    def parsed(self, name: str, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each distinct value. Its ValueError is reported with the value's first line."""
        column, results = self.by_name[name], []
        for code, value in enumerate(column.values):
            try:
                results.append(parse(value))
            except ValueError as error:
                raise self.error(np.argmax(column.codes == code), str(error)) from None
        return results

    def numbers(self, name: str, parse: Callable[[str], object], dtype: DTypeLike) -> Array:
        """`parse` of each row."""
        return np.array(self.parsed(name, parse), dtype)[self.by_name[name].codes]


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str], encoding: str | None
) -> Columns:
    """The named columns, trimmed. An optional one that the file lacks is all blank."""
    try:
        if path.stat().st_size > MAX_CSV_BYTES:
            raise InputError(f"{path}: is past the limit of {MAX_CSV_BYTES // 2**30} GiB")
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: is not a regular file; save it to one first")
        with path.open("rb") as raw:
            start = raw.read(200)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path}: is a workbook or an archive; save it as CSV")
        marked = marked_encoding(start)
        is_marked = marked != "utf-8-sig" or start.startswith(codecs.BOM_UTF8)
        try:
            return _read(path, marked if is_marked else encoding or marked, required, optional)
        except UnicodeDecodeError:
            if is_marked or encoding:
                raise
        return _read_as_western(path, required, optional)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError as error:
        raise InputError(
            f"{path}: cannot be decoded ({error}); save it as UTF-8, or give --encoding"
        ) from None


def _read_as_western(path: Path, required: Sequence[str], optional: Sequence[str]) -> Columns:
    """Windows-1252, unless the text then looks like another script or like damaged UTF-8."""
    table = _read(path, "cp1252", required, optional)

    def check(text: str) -> None:
        if re.search(r"[^\x00-\x7f]{3}|[ÂÃ][\xa0-\xbf]", text):
            raise ValueError(f"{text!r:.60} is not UTF-8 or Windows-1252; give --encoding, such as cp1251")

    for name in table.by_name:
        table.parsed(name, check)
    log.warning("%s is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding", path)
    return table


def _read(path: Path, encoding: str, required: Sequence[str], optional: Sequence[str]) -> Columns:
    try:
        file = path.open(encoding=encoding, newline="")
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not a known text encoding") from None
    with file:
        header_line, delimiter, header = _find_header(path, file, required)
        names = [_plain(cell) for cell in header]
        for name in (*required, *optional):
            if names.count(_plain(name)) > 1:
                raise InputError(f"{path}: line {header_line}: there are two columns {name!r}")
        wanted = {name: names.index(_plain(name)) for name in (*required, *optional) if _plain(name) in names}
        needed = max(wanted[name] for name in required) + 1
        lines, texts = _read_rows(path, file, delimiter, header, header_line, needed, list(wanted.values()))
    blank = Column([""], np.zeros(len(lines), np.uint8))
    found = dict(zip(wanted, map(_trimmed, texts), strict=True))
    unused = [cell.strip() for position, cell in enumerate(header) if position not in wanted.values()]
    warnings = _near_misses(unused, [name for name in optional if name not in found])
    return Columns(path, lines, dict.fromkeys(optional, blank) | found, warnings)


def _near_misses(unused: Sequence[str], lacking: Sequence[str]) -> list[str]:
    """A column that was meant as an optional one would otherwise be ignored without a word."""
    warnings = []
    for cell in unused:
        given = _plain(cell)[:60]
        likeness = {name: difflib.SequenceMatcher(None, given, _plain(name)).ratio() for name in lacking}
        for name in sorted(lacking, key=likeness.__getitem__, reverse=True):
            stem = re.sub("le$", "", _plain(name.rpartition("_")[2]))  # "eligib" is in "eligibility" too
            if stem in given or likeness[name] >= 0.7:
                if name.startswith("in") and not re.match("(is)?(in|not)", given) and name[2:] in lacking:
                    name = name[2:]  # the opposite would be a harmful suggestion
                warnings.append(
                    f"column {cell!r:.60} is ignored, but resembles {name!r}; if it is that, rename it"
                )
                break
    return warnings[:5]


def _plain(name: str) -> str:
    """So that "Last action", "lastAction" and "last_actions" are one name."""
    return re.sub(r"[\W_]+", "", name.casefold()).removesuffix("s")


def _find_header(path: Path, file: TextIO, required: Sequence[str]) -> tuple[int, str, list[str]]:
    nearest: list[str] = list(required)
    for number in range(1, _LINES_BEFORE_HEADER + 1):
        line = file.readline(_LONGEST_HEADER)
        for delimiter in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            names = set(map(_plain, cells))
            missing = [name for name in required if _plain(name) not in names]
            if not missing:
                return number, delimiter, cells
            nearest = min(nearest, missing, key=len)
    raise InputError(f"{path}: no line is a header with {', '.join(required)}; missing: {', '.join(nearest)}")


def _read_rows(
    path: Path,
    file: TextIO,
    delimiter: str,
    header: list[str],
    header_line: int,
    needed: int,
    positions: list[int],
) -> tuple[Array, list[Column]]:
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)
    lines, width, line = array("I"), len(header), header_line
    columns: list[tuple[int, dict[str, int], array[int]]] = [
        (position, {}, array("I")) for position in positions
    ]
    try:
        for row in reader:
            line = header_line + reader.line_num
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) != width:
                if len(row) < needed or "".join(row[width:]).strip():
                    raise InputError(f"{path}: line {line}: has {len(row)} cells, but the header has {width}")
                row += [""] * (width - len(row))
            elif row == header:  # exports that were joined together repeat it
                continue
            if len(lines) == MAX_CSV_ROWS:
                raise InputError(f"{path}: is past the limit of {MAX_CSV_ROWS:,} rows")
            lines.append(line)
            for position, seen, codes in columns:
                codes.append(seen.setdefault(row[position], len(seen)))
    except csv.Error as error:
        raise InputError(f"{path}: line {line + 1}: is not valid CSV: {error}") from None
    return np.asarray(lines), [Column(list(seen), np.asarray(codes)) for _, seen, codes in columns]


def _trimmed(column: Column) -> Column:
    merged: dict[str, int] = {}
    recoded = np.array([merged.setdefault(value.strip(), len(merged)) for value in column.values], np.uint32)
    return Column(list(merged), column.codes if len(merged) == len(recoded) else recoded[column.codes])
