"""Numbers as people write them: decimal commas, marks between thousands, a currency or a percent sign."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeGuard

from rb_distributed.common.cells import BLANKS
from rb_distributed.common.text import folded

_AROUND = re.compile(r"[\s'’$€£¥%]")
_WITH_POINT = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d+|(?=\.\d))(\.\d*)?([eE][+-]?\d{1,3})?")
_PLAIN = re.compile(r"-?[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+")
_PLAIN_LINES = re.compile(rf"(?:(?:{_PLAIN.pattern})?+\n)*+")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_HUNDREDS = re.compile(r"-?\d{3}")
_MOST_CODES = 3  # such as 999, among numbers that have three decimals
_SWAP_MARKS = str.maketrans(",.", ".,")


def number_reader(texts: Sequence[str]) -> Callable[[str], float]:
    """A parser for one column, whose values together show its decimal mark. A blank is NaN."""
    with_commas = [_bare(text) for text in texts if "," in text]
    shown = map(_bare, texts) if with_commas else ()
    readings = {(_value(text) is not None, _value(text.translate(_SWAP_MARKS)) is not None) for text in shown}
    point = (True, False) in readings or not with_commas
    comma = (False, True) in readings
    is_open = not with_commas and _points_may_part_thousands(texts)

    def parse(text: str) -> float:
        if is_open and _THOUSANDS.fullmatch(text):
            raise ValueError(f"{text!r} may have a decimal point or a thousands separator; write it without")
        if not comma and _PLAIN.fullmatch(text):
            return float(text)
        bare = _bare(text)
        value = _value(bare.translate(_SWAP_MARKS) if comma and not point else bare)
        if value is None and folded(text) in BLANKS:
            return math.nan
        if value is None:
            how = " written like the others" if point and comma else ""
            raise ValueError(f"{text!r:.60} is not a number{how}")
        if "," in bare and not point and not comma:
            raise ValueError(f"{text!r} may have a decimal comma or a thousands separator; write it without")
        return value

    return parse


def _points_may_part_thousands(texts: Sequence[str]) -> bool:
    """As in 980, 995, 1.010, where the numbers without a point would be far the largest."""
    if not all(_THOUSANDS.fullmatch(text) for text in texts if "." in text and text not in BLANKS):
        return False
    largest = max((abs(float(text)) for text in texts if _THOUSANDS.fullmatch(text)), default=math.inf)
    return sum(abs(int(text)) > largest for text in texts if _HUNDREDS.fullmatch(text)) > _MOST_CODES


def are_plain_numbers(values: Sequence[Any]) -> TypeGuard[Sequence[str]]:
    """Whether all are empty text or such as "-12.5", which `float` reads. This is quick for many."""
    try:
        lines = "\n".join([*values, ""])
    except TypeError:
        return False
    return lines.count("\n") == len(values) and bool(_PLAIN_LINES.fullmatch(lines))


def without_noise(number: float) -> float:
    """To a spreadsheet's 15 digits, at which 0.7 + 0.1 is 0.8."""
    return float(f"{number:.15g}")


def _bare(text: str) -> str:
    return re.sub(r"^\((.*)\)$", r"-\1", _AROUND.sub("", text).replace("−", "-"))


def _value(text: str) -> float | None:
    value = float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None
