"""Excel workbooks (xlsx), through calamine: which sheets are read, and how they are joined."""

import re
import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rb_distributed.common.progress import Progress
from rb_distributed.common.text import folded, some
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from rb_distributed.programme.tables.columns import (
    DECISIVE,
    SHEET_STRIDE,
    Column,
    Columns,
    NoSheetError,
    Wanted,
)
from rb_distributed.programme.tables.formats.csv_files import READING
from rb_distributed.programme.tables.formats.sheet_markup import column_number, read_markup
from rb_distributed.programme.tables.formats.sheets import read_sheet, top_rows
from rb_distributed.programme.tables.rows import header_among

# Cells with a value whose column has several letters, and rows of four digits or more.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,})\d+"(?![^>]*/>)')
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{4,})"(?![^>]*/>)')


def read_workbook(path: Path, wanted: Wanted, progress: Progress) -> Columns:
    progress(READING, 0, 0)
    try:
        _check_size(path)
        with path.open("rb") as file:  # so that its content counts, not its name
            workbook = CalamineWorkbook.from_filelike(file)
        with zipfile.ZipFile(path) as archive:
            read = _read_named if wanted.sheets else _read_first
            return read(path, workbook, archive, wanted)
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        RuntimeError,
        ParseError,
        LookupError,
    ) as error:
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None


def _read_first(path: Path, workbook: CalamineWorkbook, archive: zipfile.ZipFile, wanted: Wanted) -> Columns:
    """The one visible sheet with the wanted header. A glance takes the first that holds a table."""
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    hidden = [each.name for each in sheets if each.visible != SheetVisibleEnum.Visible]
    visible = [each.name for each in sheets if each.name not in hidden]
    tops = []
    found: dict[str, CalamineSheet] = {}
    for name in [*visible, *hidden]:
        if found and (name in hidden or not wanted.required):
            break
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
        top = top_rows(sheet)
        tops += top
        if header_among(top, wanted) is not None:
            found[name] = sheet
    if not found:
        raise wanted.no_header(str(path), "row", tops)
    name, sheet = next(iter(found.items()))
    if wanted.required and (len(found) > 1 or name in hidden):
        listed = some(list(map(repr, found)))
        which = f"only the hidden sheet {listed} has" if name in hidden else f"the sheets {listed} have"
        raise InputError(
            f"{path}: {which} these columns. Name what is to be read in `fit --sheet`, or as `sheet` in "
            "[log], or save it as a file of its own"
        )
    source = f"{path}: sheet {name!r}" if len(workbook.sheet_names) > 1 else str(path)
    return read_sheet(source, sheet, read_markup(archive, name), wanted)


def _read_named(path: Path, workbook: CalamineWorkbook, archive: zipfile.ZipFile, wanted: Wanted) -> Columns:
    spelled = {folded(name): name for name in workbook.sheet_names}
    names = [name if name in spelled.values() else spelled.get(folded(name), name) for name in wanted.sheets]
    if absent := [repr(name) for name in names if name not in workbook.sheet_names]:
        error = NoSheetError if len(absent) == len(names) else InputError
        raise error(f"{path}: has no sheet {some(absent)}, only {some(workbook.sheet_names)}")
    tables = {}
    for name in names:
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
        tables[name] = read_sheet(f"{path}: sheet {name!r}", sheet, read_markup(archive, name), wanted)
    if len(tables) == 1 or not wanted.required:
        return tables[names[0]]
    return _joined(path, tables)


def _joined(path: Path, tables: dict[str, Columns]) -> Columns:
    parts = list(tables.values())
    lines = np.concatenate([part.lines.astype(np.int64) + n * SHEET_STRIDE for n, part in enumerate(parts)])
    by_name = {name: Column.stacked([part.by_name[name] for part in parts]) for name in parts[0].by_name}
    lacking = [name for name in parts[0].lacking if all(name in part.lacking for part in parts)]
    warnings = []
    for sheet, part in tables.items():
        warnings += [f"sheet {sheet!r}: {warning}" for warning in part.warnings]
        for name in part.lacking:
            if name in DECISIVE and name not in lacking:
                raise InputError(f"{path}: sheet {sheet!r} has no column {name!r}, which another one has")
    return Columns(str(path), "row", lines, by_name, lacking, warnings, sheets=list(tables))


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
                    columns = max([columns, *map(column_number, set(_FAR_COLUMN.findall(text)))])
                    rows = max([rows, *(int(digits[:12]) for digits in set(_FAR_ROW.findall(text)))])
            if columns * rows > MAX_WORKBOOK_CELLS:
                raise InputError(f"{path}: a sheet spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells")
