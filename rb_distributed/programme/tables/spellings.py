"""Ids, and yes and no, as people write them. Each parser raises ValueError with the cause."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeGuard

from rb_distributed.common.cells import BLANKS
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.common.text import folded, some
from rb_distributed.limits import MAX_NAME_LENGTH

SHEET_ERROR = re.compile(
    r"#(N/A|(REF|DIV/0|VALUE|NUM|NULL|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|ERROR|BEZUG|WERT|ZAHL)!"
    r"|NAME\?|GETTING_DATA|NV|##+)|Err:\d{3}"
)
_ROUNDED = re.compile(r"\d([.,]\d+)?[Ee]\+\d{2,3}|[1-9]\d{14}0+")
_MONTHS = "jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sept?|o[ck]t|nov|de[cz]"
_DATE = re.compile(
    rf"\d\d?(-|\. ?)({_MONTHS})(-\d\d)?|({_MONTHS})-\d\d|\d\d?[/.]\d\d?[/.](19|20)\d\d", re.IGNORECASE
)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?|gesamt", re.IGNORECASE)
_SUSPECT = re.compile("|".join(each.pattern for each in (_ROUNDED, _DATE, TOTAL)), re.IGNORECASE)
_DIGITS = re.compile(r"\d+")
YES = {"1", "yes", "y", "true", "t", "active", "ja", "oui", "wahr", "vrai"}
NO = {"0", "no", "n", "false", "f", "passive", "nein", "non", "falsch", "faux"}


def arm_id(value: object) -> str:
    """Ids are text: "007" is not "7", and case matters."""
    text = unicodedata.normalize("NFC", str(value).strip())
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise ValueError(f"an arm's id must have 1 to {MAX_NAME_LENGTH} characters, got {len(text):,}")
    if not text.isprintable() and any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"an arm's id must hold no control character, got {text!r}")
    return text


def are_plain_ids(values: list[Any]) -> TypeGuard[list[str]]:
    """Whether `arm_id` would leave them all as they are. This is quick for many."""
    try:
        text = " , ".join(values)
    except TypeError:
        return False
    return (
        text.isprintable()
        and unicodedata.is_normalized("NFC", text)
        and all(values)
        and max(map(len, values), default=0) <= MAX_NAME_LENGTH
        and "  " not in f" {text} "
    )


def spreadsheet_warnings(ids: Iterable[str]) -> list[str]:
    """For the ids that a spreadsheet gives to a row of totals, a long number or what it takes for a date."""
    suspects = list(filter(_SUSPECT.fullmatch, ids))
    warnings = [f"arm {arm!r} looks like a row of totals" for arm in suspects if TOTAL.fullmatch(arm)]
    for pattern, cause in (
        (_ROUNDED, "numbers that a spreadsheet has rounded, which can merge several arms into one"),
        (_DATE, "dates that a spreadsheet has made of them"),
    ):
        if damaged := [repr(arm) for arm in suspects if pattern.fullmatch(arm)]:
            warnings.append(f"the ids {some(damaged)} look like {cause}; keep the id column as text")
    return warnings


def natural_order(arm: str) -> str:
    """A key that sorts "bus-9" before "bus-10". Each number follows its length, and a zero ends each text."""
    return f"{_DIGITS.sub(_with_length, arm)}\0\0{arm}"


def _with_length(digits: re.Match[str]) -> str:
    number = str(int(digits[0]))
    return f"\0{chr(len(number))}{number}"


def yes_or_no(value: object, what: str = "action") -> int:
    text = folded(value)
    if text in YES or text in NO:
        return int(text in YES)
    if text in BLANKS - {"none"} or value is None:
        return MISSING
    raise ValueError(f"{what} {value!r:.60} is not 1 or 0, yes or no, true or false, active or passive")
