"""What is known of each arm beforehand, such as its age or site: a number, a category's name, or missing."""

import functools
import hashlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from rb_distributed.limits import MAX_CATEGORIES, MAX_FEATURES, MAX_NAME_LENGTH
from rb_distributed.numerics.arrays import Array, plain_scalar
from rb_distributed.tables.spellings import BLANKS, some
from rb_distributed.tables.text import folded

Value = float | str | None


def as_value(value: object) -> Value:
    """Text that is a plain number is that number, so that a file and Python say the same."""
    value = plain_scalar(value)
    if not isinstance(value, str | Real | None) and str(value) != "<NA>":
        raise ValueError(f"{value!r:.40} is neither a number nor a name")
    text = str(value).strip()
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"{text!r:.40} is longer than {MAX_NAME_LENGTH} characters")
    if value is None or folded(text) in BLANKS - {"none"}:
        return None
    try:
        number = float(text)
    except ValueError:
        return text
    if not math.isfinite(number):
        raise ValueError(f"{text!r:.40} is not a finite number")
    return number


def check_names(names: Collection[object]) -> tuple[str, ...]:
    if len(names) > MAX_FEATURES:
        raise ValueError(f"{len(names):,} features is past the limit of {MAX_FEATURES}")
    if not all(isinstance(name, str) and 0 < len(name.strip()) <= MAX_NAME_LENGTH for name in names):
        raise ValueError(f"each name must be text of 1 to {MAX_NAME_LENGTH} characters")
    if len(set(map(folded, names))) < len(names):
        raise ValueError("two features have the same name, apart from case and spaces")
    return tuple(map(str, names))


def check_categories(name: str, values: Iterable[Value]) -> None:
    count = len({folded(text) for text in {value for value in values if isinstance(value, str)}})
    if count > MAX_CATEGORIES:
        raise ValueError(f"{name!r} has {count:,} categories, past the limit of {MAX_CATEGORIES:,}")


def stray_text_warnings(name: str, new: Iterable[Value], everyone: Iterable[Value]) -> list[str]:
    """For text such as "61 years" among the `new` values of a feature whose others are mostly numbers."""
    texts = sorted({repr(value) for value in new if isinstance(value, str)})
    if not texts or sum(isinstance(value, float) - isinstance(value, str) for value in everyone) <= 0:
        return []
    return [f"feature {name!r} is mostly numbers, but {some(texts)} counts as a category's name"]


def as_features(value: object) -> tuple[str, ...] | dict[str, tuple[Value, ...]]:
    """A group's `features`: their names, or a table from each name to one value per arm."""
    if isinstance(value, list | tuple):
        return check_names(value)
    if not isinstance(value, Mapping):
        raise ValueError("must be a list of names, or a table from each name to one value per arm")
    table = {}
    for name in check_names(value):
        if isinstance(value[name], str | Mapping) or not isinstance(value[name], Iterable):
            raise ValueError(f"{name!r} must be a list with one value per arm")
        try:
            table[name] = tuple(map(as_value, value[name]))
        except ValueError as error:
            raise ValueError(f"{name!r}: {error}") from None
        check_categories(name, table[name])
    return table


class Features(NamedTuple):
    """The F features of a group's k arms, (k, F)."""

    numbers: Array  # NaN for a value that is no number
    labels: Array  # a hash of a category's name; 0 for a missing value and for a number

    @classmethod
    def of(cls, columns: Iterable[Sequence[Value]]) -> "Features":
        label = functools.cache(_label)
        numbers = []
        labels = []
        for values in columns:
            numbers.append([value if isinstance(value, float) else math.nan for value in values])
            labels.append([label(value) if isinstance(value, str) else 0 for value in values])
        return cls(np.array(numbers, float).T, np.array(labels, np.int64).T)

    def at(self, arms: Array | slice) -> "Features":
        return Features(self.numbers[arms], self.labels[arms])


def _label(text: str) -> int:
    return int.from_bytes(hashlib.sha256(folded(text).encode(errors="replace")).digest()[:7]) + 1
