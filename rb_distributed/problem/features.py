"""What is known of each arm beforehand, such as its age or site: a number, a category's name, or missing."""

import hashlib
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from rb_distributed.common.cells import BLANKS
from rb_distributed.common.checking import plain_scalar
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import folded
from rb_distributed.limits import MAX_CATEGORIES, MAX_FEATURES, MAX_NAME_LENGTH

Value = float | str | None

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")
_DAY = timedelta(days=1)


def as_value(value: object) -> Value:
    """Text that is a plain number is that number, so that a file and Python say the same.

    Dates and durations are numbers of days.
    """
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "D")
    elif isinstance(value, timedelta):
        value = value / _DAY
    elif isinstance(value, date | np.datetime64 | Decimal):
        value = str(value)
    value = plain_scalar(value)
    if not isinstance(value, str | Real | None) and str(value) not in ("<NA>", "NaT"):
        raise ValueError(f"{value!r:.40} is neither a number nor a name")
    text = str(value).strip()
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"{text!r:.40} is longer than {MAX_NAME_LENGTH} characters")
    try:
        number = float(text)
    except ValueError:
        return None if value is None else _not_a_number(text)
    if math.isinf(number):
        raise ValueError(f"{text!r:.40} is not a finite number")
    return None if math.isnan(number) else number


def _not_a_number(text: str) -> Value:
    if _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _DAY.total_seconds()
    plain = folded(text)
    return None if plain in BLANKS and plain != "none" else text


def category_of(value: Value, coded: bool) -> str | None:
    """The one spelling of a value that names a category. A `coded` feature's numbers do."""
    if value is None or (isinstance(value, float) and not coded):
        return None
    return folded(value)


def check_names(names: Collection[object]) -> tuple[str, ...]:
    if len(names) > MAX_FEATURES:
        raise ValueError(f"{len(names):,} features is past the limit of {MAX_FEATURES}")
    if not all(isinstance(name, str) and 0 < len(name.strip()) <= MAX_NAME_LENGTH for name in names):
        raise ValueError(f"each name must be text of 1 to {MAX_NAME_LENGTH} characters")
    if len(set(map(folded, names))) < len(names):
        raise ValueError("two features have the same name, apart from case and spaces")
    return tuple(map(str, names))


def check_categories(name: str, values: Iterable[Value], coded: bool = False) -> None:
    count = len({category_of(value, coded) for value in set(values)} - {None})
    if count > MAX_CATEGORIES:
        raise ValueError(f"{name!r} has {count:,} categories, past the limit of {MAX_CATEGORIES:,}")


def as_features(value: object) -> tuple[str, ...] | dict[str, tuple[Value, ...]]:
    """A group's `features`: their names, or a table from each name to one value per arm."""
    if isinstance(value, list | tuple):
        return check_names(value)
    if not isinstance(value, Mapping):
        raise ValueError("must be a list of names, or a table from each name to one value per arm")
    table = {}
    for name in check_names(value):
        if isinstance(value[name], str | Mapping) or not np.iterable(value[name]):
            raise ValueError(f"{name!r} must be a list with one value per arm")
        try:
            table[name] = tuple(map(as_value, value[name]))
        except ValueError as error:
            raise ValueError(f"{name!r}: {error}") from None

    return table


class Features(NamedTuple):
    """The F features of a group's k arms, (k, F)."""

    numbers: Array  # NaN for a value that is no number
    labels: Array  # a hash of a category's name; 0 for a missing value and for a number

    @classmethod
    def of(cls, columns: Iterable[Sequence[Value]], coded: Iterable[bool]) -> "Features":
        """`coded` tells for each column whether its numbers are codes."""
        numbers = []
        labels = []
        for values, is_coded in zip(columns, coded, strict=True):
            if not is_coded and str not in set(map(type, values)):
                numbers.append(np.array(values, float))
                labels.append(np.zeros(len(values), np.int64))
                continue
            label_of = {value: _label(category_of(value, is_coded)) for value in set(values)}
            number_of = {v: math.nan if label or v is None else v for v, label in label_of.items()}
            numbers.append(np.fromiter(map(number_of.__getitem__, values), float, len(values)))
            labels.append(np.fromiter(map(label_of.__getitem__, values), np.int64, len(values)))
        return cls(np.array(numbers).T, np.array(labels).T)

    def at(self, arms: Array | slice) -> "Features":
        return Features(self.numbers[arms], self.labels[arms])


def _label(category: str | None) -> int:
    if category is None:
        return 0
    return int.from_bytes(hashlib.sha256(category.encode(errors="replace")).digest()[:7]) + 1
