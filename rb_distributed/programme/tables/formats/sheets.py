"""One sheet of a workbook, as the rows that it shows."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

from python_calamine import CalamineSheet

from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_WORKBOOK_CELLS
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.formats.sheet_markup import UNCALCULATED, Markup, sheet_text
from rb_distributed.programme.tables.rows import ROWS_BEFORE_HEADER, collect, header_among


def top_rows(sheet: CalamineSheet) -> list[list[str]]:
    """Where the header is sought. A title that is merged across the columns counts once."""
    return list(islice(_merged(sheet, _rows(sheet, {}), ROWS_BEFORE_HEADER), ROWS_BEFORE_HEADER))


def read_sheet(source: str, sheet: CalamineSheet, markup: Markup, wanted: Wanted) -> Columns:
    top = top_rows(sheet)
    above = header_among(top, wanted)
    if above is None:
        raise wanted.no_header(source, "row", top)
    rows = islice(enumerate(_merged(sheet, _rows(sheet, markup.texts), above), 1), above, None)
    header = next(rows)
    table = collect(source, "row", header, rows, wanted)
    if wanted.required or wanted.optional:
        for name in table.by_name:
            table.parsed(name, _check_calculated)
    columns = wanted.positions(header[1], source)
    disguised = [markup.disguised.get(columns[name]) for name in wanted.required]
    table.warnings.extend(filter(None, disguised))
    return table


def _check_calculated(text: str) -> None:
    if text.startswith(UNCALCULATED):
        raise ValueError(
            f"cell {text.removeprefix(UNCALCULATED)} has a formula that was never calculated; "
            "open the workbook in a spreadsheet, recalculate and save it"
        )


def _rows(sheet: CalamineSheet, texts: dict[int, dict[int, str]]) -> Iterator[list[str]]:
    """From cell A1 on, with `texts` in their places."""
    if not sheet.start or not sheet.end:
        return
    left = [""] * sheet.start[1]
    width = max([sheet.end[1], *map(max, texts.values())]) + 1
    right = [""] * (width - sheet.end[1] - 1)
    below = max(texts, default=0) - sheet.end[0]
    if width * (sheet.end[0] + max(below, 0)) > MAX_WORKBOOK_CELLS:
        raise InputError(f"sheet {sheet.name!r} spans more than the limit of {MAX_WORKBOOK_CELLS:,} cells")
    rows: Iterator[Sequence[object]] = chain(sheet.iter_rows(), repeat([""] * sheet.width, below))
    for number, values in enumerate(rows):
        row = [*left, *map(sheet_text, values), *right]
        if number in texts:
            for column, text in texts[number].items():
                row[column] = text
        yield row


def _merged(sheet: CalamineSheet, rows: Iterator[list[str]], header: int) -> Iterator[list[str]]:
    """A merged value holds for its whole range. Down to the header, it holds for its first column."""
    starting: dict[int, list[tuple[int, int, int]]] = {}
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        starting.setdefault(top, []).append((bottom, left, right if top > header else left))
    if not starting:
        yield from rows
        return
    current: dict[int, tuple[int, str]] = {}  # by column, the range's last row and its text
    for number, row in enumerate(rows):
        for bottom, left, right in starting.get(number, ()):
            for column in range(left, min(right + 1, len(row))):
                current[column] = (bottom, row[left])
        current = {column: merge for column, merge in current.items() if merge[0] >= number}
        for column, (_, text) in current.items():
            row[column] = text
        yield row
