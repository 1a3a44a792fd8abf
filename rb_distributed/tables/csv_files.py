"""CSV files as people save them: any usual encoding and delimiter, and perhaps gzipped."""

import codecs
import csv
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_CSV_BYTES, MAX_PACKING
from rb_distributed.progress import Progress
from rb_distributed.tables.columns import Columns, Wanted
from rb_distributed.tables.rows import ROWS_BEFORE_HEADER, collect, header_among
from rb_distributed.tables.text import marked_encoding

GZIP = b"\x1f\x8b"
READING = "Reading the file"
_LONGEST_HEADER = 2**20
_DELIMITERS = ",;\t|"
log = logging.getLogger("rb_distributed")


def read_csv(path: Path, wanted: Wanted, encoding: str | None, progress: Progress) -> Columns:
    if path.stat().st_size > MAX_CSV_BYTES:
        raise InputError(f"{path}: is past the limit of {MAX_CSV_BYTES // 2**30} GiB")
    with _opened(path) as (raw, content):
        if content is not raw:
            _check_packed(path, content)
        start = content.read(200)
    marked = marked_encoding(start)
    is_marked = marked != "utf-8-sig" or start.startswith(codecs.BOM_UTF8)
    try:
        try:
            return _read(path, marked if is_marked else encoding or marked, wanted, progress)
        except UnicodeDecodeError:
            if is_marked or encoding:
                raise
        return _read_as_western(path, wanted, progress)
    except UnicodeError as error:
        raise InputError(
            f"{path}: cannot be decoded ({error}); save it as UTF-8, or give --encoding"
        ) from None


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


def _read_as_western(path: Path, wanted: Wanted, progress: Progress) -> Columns:
    """Windows-1252, unless the text then looks like another script or like damaged UTF-8."""
    table = _read(path, "cp1252", wanted, progress)

    def check(text: str) -> None:
        if re.search(r"[^\x00-\x7f]{3}|[ÂÃ][\xa0-\xbf]", text):
            raise ValueError(f"{text!r:.60} is not UTF-8 or Windows-1252; give --encoding, such as cp1251")

    for name in table.by_name:
        table.parsed(name, check)
    log.warning("%s is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding", path)
    return table


def _read(path: Path, encoding: str, wanted: Wanted, progress: Progress) -> Columns:
    with _opened(path) as (raw, content):
        try:
            file = io.TextIOWrapper(content, encoding=encoding, newline="")
        except LookupError:
            raise InputError(f"encoding: {encoding!r} is not a known text encoding") from None
        top = list(islice(iter(partial(file.readline, _LONGEST_HEADER), ""), ROWS_BEFORE_HEADER))
        number, delimiter = _find_header(path, top, wanted)
        file.seek(0)
        rows = _rows(path, islice(file, number + 1, None), delimiter, number + 1)
        header = (number + 1, _cells(top[number], delimiter))
        size = path.stat().st_size
        return collect(str(path), "line", header, rows, wanted, lambda: progress(READING, raw.tell(), size))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(path: Path, top: list[str], wanted: Wanted) -> tuple[int, str]:
    split = {delimiter: [_cells(line, delimiter) for line in top] for delimiter in _DELIMITERS}
    found = [(n, mark) for mark, rows in split.items() if (n := header_among(rows, wanted)) is not None]
    if not found:
        raise wanted.no_header(str(path), "line", (cells for rows in split.values() for cells in rows))
    if wanted.required:
        return min(found, key=lambda header: header[0])
    return max(found, key=lambda header: (len(split[header[1]][header[0]]), -header[0]))


def _rows(path: Path, lines: Iterable[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above
    try:
        for row in reader:
            line = above + reader.line_num
            yield line, row
    except csv.Error as error:
        raise InputError(f"{path}: line {line + 1}: is not valid CSV: {error}") from None
