"""CSV files as people save them: any usual encoding and delimiter, and perhaps gzipped."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import chardet

from rb_distributed.common.progress import Progress
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_BYTES, MAX_PACKING
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.rows import ROWS_BEFORE_HEADER, collect, header_among

GZIP = b"\x1f\x8b"
READING = "Reading the file"
_LONGEST_HEADER = 2**20
_LONGEST_CELL = 2**26
_MOST_HEADER_LINES = 30
_DELIMITERS = ",;\t|"
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_DETECTED_BYTES = 2**16
_LATIN = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_ANY_SCRIPT = [*_LATIN, "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030"]


def read_csv(path: Path, wanted: Wanted, encoding: str | None, progress: Progress) -> Columns:
    if path.stat().st_size > MAX_CSV_BYTES:
        raise InputError(f"{path}: is past the limit of {MAX_CSV_BYTES // 2**30} GiB")
    with _opened(path) as (raw, content):
        if content is not raw:
            _check_packed(path, content)
        detected = None
        # One file may have a byte-order mark although the programme's usual files have a code page.
        if not encoding or content.peek(3).startswith(_MARKS):
            encoding = detected = _detected_encoding(content)
    try:
        table = _read(path, encoding, wanted, progress)
    except UnicodeError as error:
        raise InputError(
            f"{path}: cannot be decoded ({error}); save it as UTF-8, or give --encoding"
        ) from None
    if detected and not detected.startswith("utf"):
        table.warnings.append(f"the text was read as {detected}; if names look wrong, give --encoding")
    return table


def _detected_encoding(content: io.BufferedIOBase) -> str:
    """Going by the first part that is not plain ASCII, which may come late."""
    parts = iter(partial(content.read, _DETECTED_BYTES), b"")
    sample = next((part for part in parts if not part.isascii() or b"\0" in part), b"")
    sample += content.read(_DETECTED_BYTES)  # the part may end within its first accent
    # A few accents cannot tell code pages apart, and the id "Muñoz" must not be "Muńoz" in next week's file.
    candidates = _ANY_SCRIPT if re.search(rb"[\x80-\xff]{3}", sample) else _LATIN
    return chardet.detect(sample, include_encodings=candidates, compat_names=False)["encoding"] or "utf-8"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[io.BufferedReader, io.BufferedReader | gzip.GzipFile]]:
    """The file, and its content, which differs if it is gzipped."""
    with path.open("rb") as raw:
        yield raw, gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw


def _check_packed(path: Path, content: io.BufferedIOBase) -> None:
    """Unpacking alone is quick, so a file that is damaged or too large is found before any parsing."""
    limit = min(MAX_CSV_BYTES, max(2**28, MAX_PACKING * path.stat().st_size))
    size = 0
    try:
        while chunk := content.read(2**22):
            if (size := size + len(chunk)) > limit:
                raise InputError(
                    f"{path}: unpacks to more than the limit of {limit // 2**20:,} MiB for its size"
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: is a damaged gzip file: {error}") from None
    content.seek(0)


def _read(path: Path, encoding: str, wanted: Wanted, progress: Progress) -> Columns:
    with _opened(path) as (raw, content), _long_cells():
        try:
            file = io.TextIOWrapper(content, encoding=encoding, newline="")
        except LookupError:
            raise InputError(f"encoding: {encoding!r} is not a known text encoding") from None
        top = list(islice(iter(partial(file.readline, _LONGEST_HEADER), ""), ROWS_BEFORE_HEADER))
        number, delimiter = _find_header(path, top, wanted)
        file.seek(0)
        names, height = _record(top, number, delimiter)
        above = number + height
        rows = _rows(path, islice(file, above, None), delimiter, above)
        if delimiter == " ":
            rows = _whole_rows(path, rows, names)
        header = (number + 1, names)
        size = path.stat().st_size
        return collect(str(path), "line", header, rows, wanted, lambda: progress(READING, raw.tell(), size))


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole process."""
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        if before != _LONGEST_CELL:  # or else another thread is reading, and will put it back
            csv.field_size_limit(before)


def _record(top: list[str], number: int, delimiter: str) -> tuple[list[str], int]:
    """The cells that begin on a line, and how many lines they take. A title may have a stray quote."""
    for height, strict in ((_MOST_HEADER_LINES, True), (1, False)):
        lines = top[number : number + height]
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        with suppress(csv.Error):
            return next(reader, []), reader.line_num
    return [], 1


def _find_header(path: Path, top: list[str], wanted: Wanted) -> tuple[int, str]:
    split = {mark: [_record(top, n, mark)[0] for n in range(len(top))] for mark in _DELIMITERS}
    found = [(n, mark) for mark, rows in split.items() if (n := header_among(rows, wanted)) is not None]
    is_undivided = [all(len(rows[n]) < 2 for rows in split.values()) for n in range(len(top))]
    if not found or (not wanted.required and all(is_undivided)):
        split[" "] = [_record(top, n, " ")[0] if alone else [] for n, alone in enumerate(is_undivided)]
        if (number := header_among(split[" "], wanted)) is not None:
            found.append((number, " "))
    if not found:
        raise wanted.no_header(str(path), "line", (cells for rows in split.values() for cells in rows))
    if wanted.required:
        return min(found, key=lambda header: header[0])
    return max(found, key=lambda header: (len(split[header[1]][header[0]]), -header[0]))


def _whole_rows(
    path: Path, rows: Iterable[tuple[int, list[str]]], names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Between spaces, an empty cell cannot be seen, and the later ones would move to the wrong columns."""
    width = len(names) if names[-1] else len(names) - 1
    for line, row in rows:
        if any(row) and len(row) < width:
            raise InputError(f"{path}: line {line}: has {len(row)} cells, but the header has {width}")
        yield line, row


def _rows(path: Path, lines: Iterable[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above
    try:
        for row in reader:
            line = above + reader.line_num
            yield line, row
    except csv.Error as error:
        raise InputError(f"{path}: line {line + 1}: is not valid CSV: {error}") from None
