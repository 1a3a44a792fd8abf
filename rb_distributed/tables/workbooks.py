"""Excel workbooks (xlsx), through calamine. The first sheet with the wanted header is read."""

import re
import zipfile
import zlib
from itertools import chain, islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from rb_distributed.progress import Progress
from rb_distributed.tables.columns import Columns, Wanted
from rb_distributed.tables.csv_files import READING
from rb_distributed.tables.rows import ROWS_BEFORE_HEADER, cell_text, collect, header_among
from rb_distributed.tables.spellings import some

# Cells with a value whose column has several letters, and rows of four digits or more.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,})\d+"(?![^>]*/>)')
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{4,})"(?![^>]*/>)')


def read_workbook(path: Path, wanted: Wanted, progress: Progress) -> Columns:
    progress(READING, 0, 0)
    try:
        _check_size(path)
        with path.open("rb") as file:  # so that its content counts, not its name
            workbook = CalamineWorkbook.from_filelike(file)
        tops = []
        table = None
        unread = []
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            rows = enumerate(
                (list(map(cell_text, row)) for row in (sheet.iter_rows() if sheet.height else ())), 1
            )
            top = list(islice(rows, ROWS_BEFORE_HEADER))
            if (n := header_among([cells for _, cells in top], wanted)) is None:
                tops += [cells for _, cells in top]
            elif table is None:
                source = f"{path}: sheet {name!r}" if len(workbook.sheet_names) > 1 else str(path)
                table = collect(source, "row", top[n], chain(top[n + 1 :], rows), wanted)
            else:
                unread.append(repr(name))
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if table is None:
        raise wanted.no_header(str(path), "row", tops)
    if unread:
        table.warnings.append(f"only the first sheet with these columns was read, and not {some(unread)}")
    return table


def _check_size(path: Path) -> None:
    """calamine holds a sheet whole, with every cell up to the farthest one."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: is an archive, but no xlsx workbook; save it as CSV or xlsx")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            limit = f"{MAX_WORKBOOK_BYTES // 2**20} MiB"
            raise InputError(f"{path}: unpacks to more than the limit of {limit}; save it as CSV")
        for member in archive.infolist():
            columns = 26
            rows = 999
            tail = b""
            with archive.open(member) as content:  # which also refuses a size that was stated too low
                while chunk := content.read(2**22):
                    text = tail + chunk
                    tail = chunk[-200:]
                    columns = max([columns, *map(_column_number, set(_FAR_COLUMN.findall(text)))])
                    rows = max([rows, *(int(digits[:12]) for digits in set(_FAR_ROW.findall(text)))])
            if columns * rows > MAX_WORKBOOK_CELLS:
                raise InputError(f"{path}: a sheet spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[:5][::-1]))
