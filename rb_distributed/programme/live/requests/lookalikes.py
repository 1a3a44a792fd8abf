"""A known arm under a new spelling would join as a new one, free of all that bars it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal

from rb_distributed.errors import ArmInputError
from rb_distributed.programme.tables.spellings import SHEET_ERROR, TOTAL

_NO_IDS = {"None", "nan", "NaN", "<NA>", "NaT", "NULL", "null", "N/A"}
_ROUNDED = re.compile(r"\d([.,]\d+)?[Ee]\+\d{2,3}")
_THOUSANDS = re.compile(r"\d{1,3}([ ,.'’]\d{3})+")
_DECIMAL = re.compile(r"\d+([.,]\d+(e\d\d?)?|e\d\d?)")
_ENCODINGS = "utf-8", "ascii", "mac_roman", "cp850", "cp1250", "cp1254", "cp1257"
_SHEET_DIGITS = 15  # a spreadsheet turns the later ones into zeros
_PLAIN = re.compile(r"[A-Za-z _-]*0*([1-9][0-9]{0,14})")
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(_MONTHS, start=1)}
_MONTH_NUMBERS |= {"mrz": "3", "mai": "5", "okt": "10", "dez": "12"}
_DATE = re.compile(r"(\d\d?)[/.](\d\d?)[/.](?:19|20)\d\d|(?:19|20)\d\d-(\d\d)-(\d\d)")


def check_none_respelled(joining: Sequence[str], unmentioned: Sequence[str]) -> None:
    """`unmentioned` are the known arms that the request leaves out. Two ids in one request are two arms."""
    if not unmentioned:
        return
    are_joining = set(joining)
    by_spelling = {spelling: arm for arm in joining for spelling in _spellings(arm)}
    bare = {arm.lstrip("0"): arm for arm in joining if arm.isdecimal() and arm.lstrip("0")}
    labelled = {number: arm for arm in joining if (number := _labelled_number(arm))}
    numbers = set(_PARTS.findall(" ".join(by_spelling)))
    for old in unmentioned:
        if (plain := _PLAIN.fullmatch(old)) and plain[1] not in numbers:  # a quick way past most ids
            continue
        twins = [by_spelling.get(spelling) for spelling in _spellings(old)]
        twins.append(labelled.get(old.lstrip("0")) if old.isdecimal() else bare.get(_labelled_number(old)))
        if len(old) > _SHEET_DIGITS and old.isdecimal():
            twins.append(bare.get(old.lstrip("0")[:_SHEET_DIGITS].ljust(len(old.lstrip("0")), "0")))
        if not old.isascii():
            twins += [garbled for garbled in _garbled(old) if garbled in are_joining]
        if new := next(filter(None, twins), None):
            raise ArmInputError(
                new,
                f"is new, but looks like the known arm {old!r}, which is not given. If it is that arm, spell "
                f"it so. If it is another, give {old!r} too, with a blank state if it was not read",
            )


def check_are_ids(joining: Sequence[str]) -> None:
    """Refuse what a spreadsheet or a data frame leaves in place of an id."""
    for arm in joining:
        if _ROUNDED.fullmatch(arm):
            raise ArmInputError(arm, "is a number that a spreadsheet has rounded; keep the id column as text")
        if TOTAL.fullmatch(arm):
            raise ArmInputError(arm, "looks like a row of totals; delete it, or give that arm another id")
        if SHEET_ERROR.fullmatch(arm) or arm in _NO_IDS:
            raise ArmInputError(arm, "stands for a missing id; give that arm its own")


def _spellings(arm: str) -> Iterator[str]:
    """Without case, accents, marks and leading zeros; and as the number or the day that it may stand for."""
    text = unicodedata.normalize("NFKD", arm).casefold()
    parts = [part.lstrip("0") or "0" for part in _PARTS.findall(text)]
    yield re.sub(r"(?<!\d) | (?!\d)", "", " ".join(parts)) or text
    if _THOUSANDS.fullmatch(text):
        yield re.sub(r"\D", "", text).lstrip("0")
    if _DECIMAL.fullmatch(text):
        yield f"{Decimal(text.replace(',', '.')).normalize():f}".replace(".", " ")
    if date := _DATE.fullmatch(text):
        parts = [part.lstrip("0") for part in date.groups() if part]
    if len(parts) == 2:
        months = [_MONTH_NUMBERS.get(part[:3]) for part in parts]
        if date or any(months):
            first, second = (month or part for month, part in zip(months, parts, strict=True))
            yield from (f"{first} {second}", f"{second} {first}")


def _garbled(arm: str) -> Iterator[str]:
    """As it is read from a file that was saved in another encoding."""
    return (arm.encode(encoding, "replace").decode("cp1252", "replace") for encoding in _ENCODINGS)


def _labelled_number(arm: str) -> str:
    """The 7 of "P-007", which a column of numbers would hold alone."""
    found = re.fullmatch(r"\D+0*([1-9]\d*)", arm)
    return found[1] if found else ""
