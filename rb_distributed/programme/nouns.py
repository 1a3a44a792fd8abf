"""The user's own words for an arm and a period, where a log's columns give them away."""

import re
from typing import NamedTuple

from rb_distributed.problem.log_layout import LogLayout

_NO_NOUNS = {"name", "code", "number", "index", "identifier", "serial", "rownames"}
_OR_MORE = r"\1 or more"
_IRREGULAR = {"person": "people", "child": "children"}
_DAYS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}


class Nouns(NamedTuple):
    arms: str = "arms"
    period: str = "period"


def nouns_of(layout: LogLayout | None, period: float | None, are_dates: bool) -> Nouns:
    if layout is None:
        return Nouns()
    in_days = [word for word, (least, most) in _DAYS.items() if are_dates and least <= (period or 0) <= most]
    by_name = [word for word in _DAYS if period == 1 and not are_dates and layout.time[-1].casefold() == word]
    return Nouns(_plural(layout.arm[-1]), next(iter(in_days + by_name), "period"))


def state_in_words(layout: LogLayout | None, name: str) -> str:
    """A bin's name, or a number, says little without what was measured."""
    is_bare = layout and (layout.bins or name.isdecimal()) and not layout.wide
    return f"{layout.state}: {re.sub(r'^from (.*)', _OR_MORE, name)}" if layout and is_bare else name


def _plural(column: str) -> str:
    found = re.fullmatch(r"([A-Za-z][a-z]{2,19}?)(?:[ _]?(?:id|Id|ID)|[ _](?:no|number))?", column)
    word = found[1].lower() if found else "arm"
    if word in _NO_NOUNS or (word.endswith("s") and word != "bus"):
        return "arms"
    if word.endswith(("s", "x", "ch", "sh")):
        return f"{word}es"
    return _IRREGULAR.get(word) or re.sub(r"(?<=[^aeiou])y$", "ie", word) + "s"
