"""What was done to an arm, in a log's own words or as yes and no.

A column comes back with the spellings "1", "0", "?" for an action that nobody knows, and blank.
"""

from collections.abc import Collection
from difflib import get_close_matches

from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.common.spellings import NO, SHEET_ERROR, some, yes_or_no
from rb_distributed.common.text import folded
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.programme.tables.columns import Column, Columns


def last_action(value: object, active: Collection[str], what: str = "action") -> int:
    """1, 0 or MISSING. `active` are the log's folded words for acting, and "no" comes before them."""
    if folded(value) in active and folded(value) not in NO:
        return 1
    return yes_or_no(value, what)


def logged_actions(table: Columns, name: str, layout: LogLayout) -> tuple[Column, list[str]]:
    """The log's own column, and warnings. With `active`, every other word is passive."""
    active = set(map(folded, layout.active))

    def parse(text: str) -> str:
        if folded(text) in active:
            return "1"
        try:
            action = yes_or_no(text, name)
        except ValueError as error:
            return _another_word(text, error, active)
        if active and action != MISSING:
            return "0"
        return _spelled(action, text)

    column = table.by_name[name]
    read = table.parsed(name, parse)
    if layout is not STANDARD and {"", "1"} <= set(read) and "0" not in read:
        only = f"column {name!r} holds only active values and blanks"
        if not active:
            return column.respelled(read), [f"{only}; if blank means passive, name the others in --active"]
        return column.respelled(text or "0" for text in read), [f"{only}, so blank was read as passive"]
    passive = _passive_words(column, read)
    is_doubtful = active and len(passive) > 1
    return column.respelled(read), [_all_passive(name, passive)] if is_doubtful else []


def last_actions(table: Columns, layout: LogLayout) -> tuple[Column, list[str]]:
    """A period's column `last_action`, and warnings."""
    name = "last_action"
    active = set(map(folded, layout.active))

    def parse(text: str) -> str:
        try:
            return _spelled(last_action(text, active, name), text)
        except ValueError as error:
            return _another_word(text, error, active)

    column = table.by_name[name]
    read = table.parsed(name, parse)
    passive = {plain: word for plain, word in _passive_words(column, read).items() if plain not in NO}
    is_doubtful = len(passive) > 1 or any(get_close_matches(plain, active) for plain in passive)
    return column.respelled(read), [_all_passive(name, passive)] if is_doubtful else []


def unseen_active(table: Columns, layout: LogLayout) -> list[str]:
    """A warning if a word for acting is in no row."""
    found = table.by_name[layout.action].values if layout.action else []
    spellings = set(map(folded, found))
    unseen = [repr(value) for value in layout.active if folded(value) not in spellings]
    if not unseen:
        return []
    values = some([f"{value!r:.40}" for value in sorted(found)])
    return [f"no row has the active value {some(unseen)}; column {layout.action!r} holds {values}"]


def _another_word(text: str, error: ValueError, active: Collection[str]) -> str:
    if not active:
        raise ValueError(f"{error}; `fit --active` takes other values") from None
    return "?" if SHEET_ERROR.fullmatch(text) else "0"


def _spelled(action: int, text: str) -> str:
    if action != MISSING:
        return str(action)
    return "?" if text else ""


def _passive_words(column: Column, read: list[str]) -> dict[str, str]:
    """One spelling of each, by its folded form."""
    pairs = sorted(zip(column.values, read, strict=True))
    return {folded(word): word for word, action in pairs if action == "0"}


def _all_passive(name: str, words: dict[str, str]) -> str:
    listed = some([f"{word!r:.40}" for word in words.values()])
    return f"these values of {name!r} were all read as passive: {listed}"
