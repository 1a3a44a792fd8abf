"""Ids, yes and no, and blanks as people write them. Each parser raises ValueError with the cause."""

import re
import unicodedata

from rb_distributed.limits import MAX_NAME_LENGTH
from rb_distributed.tables.text import folded

MISSING = -1
"""Stands for a state, action or group that is not given."""

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_YES = {"yes", "y", "true", "t", "active", "ja", "oui", "wahr", "vrai"}
_NO = {"no", "n", "false", "f", "passive", "nein", "non", "falsch", "faux"}


def arm_id(value: object) -> str:
    """Ids are text: "007" is not "7", and case matters."""
    text = unicodedata.normalize("NFC", str(value).strip())
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise ValueError(f"an arm's id must have 1 to {MAX_NAME_LENGTH} characters, got {len(text):,}")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"an arm's id must hold no control character, got {text!r}")
    return text


def natural_order(arm: str) -> tuple[list[str | int], str]:
    """Sorts "bus-9" before "bus-10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", arm))], arm


def yes_or_no(value: object, what: str = "action") -> int:
    text = folded(value)
    if text in ("0", "1"):
        return int(text)
    if text in _YES | _NO:
        return int(text in _YES)
    if text in BLANKS - {"none"} or value is None:
        return MISSING
    raise ValueError(f"{what} {value!r:.60} is not 1 or 0, yes or no, true or false, active or passive")
