"""What calamine does not tell of a sheet's cells: errors, formulas without a value, and number formats.

A sheet's XML is searched and not parsed, which would take longer than all the rest of the reading.
"""

import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple
from xml.etree import ElementTree

from rb_distributed.common.cells import cell_text

UNCALCULATED = "#uncalculated "  # and the cell's name
_MOST_FORMATS_CHECKED = 20_000
_BUILT_IN = {"1": "0", "2": "0.00", "3": "#,##0", "4": "#,##0.00", "9": "0%", "10": "0.00%"}
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_DIGITS = re.compile(r"[#,]*(0+)(?:\.(0+))?")
_NAME = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,7})["']""")
_VALUE = re.compile(rb"<v(?:\s[^>]*)?>([^<]+)<")
_STYLE = re.compile(rb"""\ss=["'](\d+)["']""")


class Cell(NamedTuple):
    """Counting from 0."""

    row: int
    column: int

    def __str__(self) -> str:
        letters = ""
        number = self.column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row + 1}"


class Markup(NamedTuple):
    texts: dict[int, dict[int, str]]  # by row and column, in place of calamine's
    disguised: dict[int, str]  # by column, a warning of a number that is shown as another


def column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[:5][::-1]))


def read_markup(archive: zipfile.ZipFile, sheet: str) -> Markup:
    xml = _plain(archive.read(_member(archive, sheet)))
    formats = _number_formats(archive)
    texts: dict[int, dict[int, str]] = {}
    percent_styles = [style for style, code in formats.items() if "%" in code]
    for cell, _, number in _numbers(xml, percent_styles):
        texts.setdefault(cell.row, {})[cell.column] = f"{sheet_text(100 * number)}%"
    for cell, _, content in _cells(xml, rb"""t=["']e["']"""):
        error = _VALUE.search(content)
        texts.setdefault(cell.row, {})[cell.column] = error[1].decode(errors="replace") if error else "#N/A"
    for cell in _uncalculated(archive, xml):
        texts.setdefault(cell.row, {})[cell.column] = f"{UNCALCULATED}{cell}"
    return Markup(texts, _disguised(xml, formats))


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    keys = {each.get("name"): key for each in sheets for name, key in each.items() if name.endswith("}id")}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[keys[sheet]]
    members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    path = posixpath.normpath(posixpath.join("xl", target)).lstrip("/").lower()
    return members.get(path) or members[target.lower()]


def _plain(xml: bytes) -> bytes:
    """Without a prefix on its tags and with a name on each cell, as most programs write it."""
    if prefix := re.search(rb"<(\w+:)worksheet\b", xml[:1000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if xml.count(b"<c ") == xml.count(b'<c r="') and b"<c>" not in xml:
        return xml
    last = Cell(-1, -1)

    def named(tag: re.Match[bytes]) -> bytes:
        nonlocal last
        if tag[1] == b"row":
            number = re.search(rb"""\sr=["'](\d{1,7})""", tag[0])
            last = Cell(int(number[1]) - 1 if number else last.row + 1, -1)
            return tag[0]
        last = _cell_named(tag[0]) or Cell(last.row, last.column + 1)
        return b'<c r="%s"%s' % (str(last).encode(), tag[0][2:])

    return re.sub(rb"<(row|c)\b[^<>]*>", named, xml)


def _cell_named(tag: bytes) -> Cell | None:
    name = _NAME.search(tag)
    return Cell(int(name[2]) - 1, _known_column(name[1]) - 1) if name else None


_known_column = cache(column_number)


def _cells(xml: bytes, pattern: bytes) -> Iterator[tuple[Cell, bytes, bytes]]:
    """The cells with this in their opening tag, each with that tag and its content."""
    for found in re.finditer(pattern + rb"[^<>]*(?<!/)>", xml):
        tag = xml[xml.rfind(b"<", 0, found.start()) : found.end()]
        if tag.startswith(b"<c ") and (cell := _cell_named(tag)):
            yield cell, tag, xml[found.end() : xml.find(b"</c>", found.end())]


def _numbers(xml: bytes, styles: Collection[bytes]) -> Iterator[tuple[Cell, bytes, float]]:
    """The cells of these styles that hold a number, each with its opening tag."""
    if not styles:
        return
    for cell, tag, content in _cells(xml, rb"""s=["'](?:%s)["']""" % b"|".join(styles)):
        if (b" t=" not in tag or b' t="n"' in tag) and (value := _VALUE.search(content)):
            try:
                yield cell, tag, float(value[1])
            except ValueError:
                continue


def _uncalculated(archive: zipfile.ZipFile, xml: bytes) -> Iterator[Cell]:
    """Libraries write a formula without its value, or with a 0 and a note that it is to be calculated."""
    no_value = rb"<v\s*/>|<v></v>"
    is_pending = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if is_pending and not re.search(rb"</f><v>(?!0?<)", xml):
        no_value += rb"|<v>0</v>"
    for found in re.finditer(rb"<f\b[^<>]*(?:/>|>[^<]*</f>)\s*(%s)?\s*</c>" % no_value, xml):
        tag = xml[xml.rfind(b"<c ", 0, found.start()) : found.start()]
        is_empty_text = b't="str"' in tag and found[1] not in (None, b"<v>0</v>")
        if not is_empty_text and (cell := _cell_named(tag)):
            yield cell


def _number_formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Each style's format for positive numbers, without its literal text."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN | {each.get("numFmtId", ""): each.get("formatCode", "") for each in own}
    used = (codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % n: _LITERALS.sub("", code).partition(";")[0].strip() for n, code in enumerate(used)}


def _disguised(xml: bytes, formats: dict[bytes, str]) -> dict[int, str]:
    """A format may round a number, or put zeros before an id. A CSV file then has what is shown."""
    digits = {style: match for style, code in formats.items() if (match := _DIGITS.fullmatch(code))}
    warnings: dict[int, str] = {}
    for cell, tag, number in islice(_numbers(xml, digits), _MOST_FORMATS_CHECKED):
        style = _STYLE.search(tag)
        if cell.column in warnings or not style or style[1] not in digits:
            continue
        whole, decimals = digits[style[1]].groups("")
        shown = f"{number:.{len(decimals)}f}".zfill(len(whole))
        held = sheet_text(number)
        if float(shown) != float(held) or (not decimals and len(shown) > len(held)):
            warnings[cell.column] = f"cell {cell} shows {shown}, but holds {held} and was read so"
    return warnings


def sheet_text(value: object) -> str:
    """A spreadsheet shows 15 digits of a number."""
    if type(value) is str:
        return value
    if type(value) is float and abs(value) < 1e15:
        return f"{value:.15g}" if value else "0"
    return cell_text(value)
