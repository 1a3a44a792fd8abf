"""The order that the names of states show, as in "<3", "3-5", "6+", or in "stage 1", "stage 2"."""

import re
from collections.abc import Sequence

from rb_distributed.common.text import folded
from rb_distributed.programme.tables.decimals import number_reader
from rb_distributed.programme.tables.spellings import NO, YES, natural_order

_NUMBER = re.compile(r"(?:(?<![\w%])-)?(?:\d+(?:[.,]\d+)*|\.\d+|\binf\b)")
_BELOW = re.compile(r"<|\b(under|below|(less|fewer) than)\b")
_UP_TO = re.compile(r"<=|≤|\b(up to|at most|(or|and) (less|fewer|under|below))\b")
_FROM = re.compile(r">=|≥|\+|\b(at least|plus|(or|and) (more|over|above|up))\b")
_ABOVE = re.compile(r">|\b(over|above|(more|greater) than)\b")
_JOINS = re.compile(r"\b(from|to|between|and)\b|[\W_]")
_NUMBERED = re.compile(r"\d+ ?[-.:)=_] ?[^\W\d].*")


def evident_order(names: Sequence[str]) -> list[str] | None:
    """Lowest first, or None if the names do not settle it."""
    try:
        return sorted(names, key=number_reader(names))
    except ValueError:
        pass
    answers = [[name for name in names if folded(name) in words] for words in (NO, YES)]
    if len(names) == 2 and all(answers):
        return answers[0] + answers[1]
    naturally = sorted(names, key=lambda name: natural_order(name.casefold()))
    if all(map(_NUMBERED.fullmatch, names)):
        return naturally
    texts = {name: _plain(name) for name in naturally}
    firsts = {name: found[0] for name, text in texts.items() if (found := _NUMBER.search(text))}
    if len(firsts) < len(names) or not _share_a_unit(list(texts.values())):
        return None
    read = number_reader(list(firsts.values()))
    try:
        starts = {name: float(first) if "inf" in first else read(first) for name, first in firsts.items()}
    except ValueError:
        return None
    return sorted(naturally, key=lambda name: (starts[name], _side(texts[name])))


def _plain(name: str) -> str:
    text = name.casefold().replace("−", "-")
    return re.sub(r",\s*", " to ", text) if text.startswith(("(", "[")) else text


def _side(text: str) -> int:
    """Where a band lies, seen from its first number."""
    if len(_NUMBER.findall(text)) > 1:
        return 1
    sides = ((_UP_TO, -1), (_BELOW, -2), (_FROM, 2), (_ABOVE, 3))
    return next((side for pattern, side in sides if pattern.search(text)), 0)


def _share_a_unit(texts: Sequence[str]) -> bool:
    """Numbers do not order "2 days" and "1 week", nor "500" and "1k"."""
    units = set()
    for text in texts:
        for pattern in (_NUMBER, _UP_TO, _FROM, _BELOW, _ABOVE, _JOINS):
            text = pattern.sub(" ", text)
        units.add(frozenset(word.removesuffix("s") for word in text.split()))
    named = units - {frozenset()}
    return len(units) == 1 or (len(named) == 1 and all(len(word) > 1 for word in named.pop()))
