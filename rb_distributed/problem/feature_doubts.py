"""Warnings about a feature that will teach nothing, or not what its owner thinks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rb_distributed.common.cells import SPELLED_DATE
from rb_distributed.common.text import some
from rb_distributed.problem.features import Value

_LEAST_ARMS = 20
_LEAST_CODES = 13  # with fewer, each number has an effect of its own anyway
_CODE_WORDS = re.compile(
    r"(id|code|no|nr|zip|post\w*|clinic|site|ward|district|region|county|area|branch|store|shop|hospital"
    r"|facility|practice|centre|center|depot|plant|school|village|team|route|type|kind|model|category|group)s?"
)
_MEASURE_WORDS = re.compile(
    r"(age|year|day|date|hour|height|weight|size|length|distance|km|mile|income|price|cost|score|count"
    r"|pressure|rate|load|power|capacity)s?"
)
_YEARS_AND_DAYS = (1900, 2100), (10_500, 25_000)  # the latter since 1970, as dates are read


def stray_text_warnings(name: str, new: Iterable[Value], everyone: Iterable[Value]) -> list[str]:
    """For text such as "61 years" among the `new` values of a feature whose others are mostly numbers."""
    texts = sorted(repr(value) for value in set(new) if isinstance(value, str))
    kinds = Counter(map(type, everyone)) if texts else Counter()
    if kinds[float] <= kinds[str]:
        return []
    return [f"feature {name!r} is mostly numbers, but {some(texts)} counts as a category's name"]


def kind_warnings(name: str, values: Sequence[Value], coded: bool) -> list[str]:
    """For all the arms' values of one feature, if they look like ids, codes or dates."""
    arms_with = Counter(values)
    del arms_with[None]
    arms = arms_with.total()
    if arms < _LEAST_ARMS:
        return []
    texts = [value for value in arms_with if isinstance(value, str)]
    if texts and all(map(SPELLED_DATE.fullmatch, texts)):
        return [f"feature {name!r} looks like dates, but is read as names; write them as 2024-05-31"]
    are_names = coded or 2 * len(texts) > len(arms_with)
    if not are_names and not _look_like_codes(name, arms_with):
        return []
    if len(arms_with) > 0.9 * arms:
        return [f"feature {name!r} looks like ids: nearly every arm has its own, so it teaches nothing"]
    if are_names:
        return []
    return [
        f"feature {name!r} looks like codes, but is read as amounts; if its numbers have no order, list it "
        "in the group's `categories` (--categories)"
    ]


def _look_like_codes(name: str, arms_with: Counter[Value]) -> bool:
    """Whole numbers under a code's name, or else of one length and spread evenly, as no measurement is."""
    numbers = np.array(sorted(value for value in arms_with if isinstance(value, float)))
    if len(numbers) < _LEAST_CODES or (numbers % 1).any() or numbers[0] < 0:
        return False
    words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower())
    if words and _CODE_WORDS.fullmatch(words[-1]):
        return True
    are_times = any(first <= numbers[0] and numbers[-1] <= last for first, last in _YEARS_AND_DAYS)
    if are_times or any(map(_MEASURE_WORDS.fullmatch, words)):
        return False
    if len(numbers) == arms_with.total():
        return bool(numbers[-1] - numbers[0] < 1.1 * len(numbers))  # numbered in turn

    of_one_length = numbers[0] >= 100 and len(f"{numbers[0]:.0f}") == len(f"{numbers[-1]:.0f}")
    arms = np.array([arms_with[number] for number in numbers])
    middle = arms[len(arms) // 3 : -(len(arms) // 3)]
    is_even = middle.mean() < 1.25 * arms.mean() and arms.mean() >= 5
    return bool(of_one_length and is_even)
