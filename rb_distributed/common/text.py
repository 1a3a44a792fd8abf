"""Users' text: how it is decoded, compared, and kept from becoming a formula."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from rb_distributed.errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """A whole file as text with Unix line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is past the limit of {max_bytes // 2**20} MiB")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: is neither UTF-8 nor UTF-16; save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def folded(value: object) -> str:
    """Text without regard to case, spacing or Unicode form, and whole numbers without a ".0"."""
    text = " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())
    number = re.fullmatch(r"\+?(\d+)(?:[.,]0{1,2}|\.0+)?", text)
    return (number[1].lstrip("0") or "0") if number else text


def as_text(cell: str) -> str:
    """A user's text for a CSV cell, with an apostrophe first if a spreadsheet would take it for a formula."""
    return f"'{cell}" if cell.lstrip("' ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def from_text(cell: str) -> str:
    """Undoes `as_text`."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell


def some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])


def counted(count: int, thing: str) -> str:
    """As in "1 arm" and "1,200 arms"."""
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def duration(seconds: float) -> str:
    """To three digits, as in "0.250 ms", "4.09 s" and "1,200 s"."""
    value, unit = (1e3 * seconds, "ms") if seconds < 0.9995 else (seconds, "s")
    digits = max(0, 2 - math.floor(math.log10(value))) if value else 0
    return f"{value:,.{digits}f} {unit}"
