"""Checks of numbers as people give them. Each raises ValueError with the place and the cause."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.limits import MAX_REWARD, MAX_STATES

_FLOAT_NOISE = 1e-6
PROBABILITY_DUST = 1e-14  # what 1 - 0.8 - 0.2 and the like leave
_MOST_ROUNDING = 0.025
_WAYS_TO_AN_ARRAY = "__array__", "__array_interface__", "__array_struct__", "toarray"


def position(index: Iterable[object]) -> str:
    return "".join(f"[{i}]" for i in index)


def as_numbers(value: object) -> Array:
    """`value` as a float array, refusing ragged rows, text and anything not finite."""
    value = _unwrapped(value, ())
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must hold ordinary numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(f"entry {position(index)} is {array[tuple(index)]}, not a finite number")
    return array


def _unwrapped(value: object, index: tuple[int, ...]) -> object:
    """As numbers, arrays and lists of those, whatever held them."""
    place = f"entry {position(index)} is" if index else "is"
    if is_array_like(value):
        try:
            value = as_array(value)
        except ValueError as error:
            raise ValueError(f"{place} {error}") from None
        if value.dtype != object:
            return value
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return _unwrapped_rows(value, index)
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError(f"{place} {value!r:.40}, not a number")
    return value


def _unwrapped_rows(rows: Sequence[object], index: tuple[int, ...]) -> list[object]:
    if len(index) > 8:
        raise ValueError("is nested too deeply")
    items = [
        item if type(item) in (float, int) else _unwrapped(item, (*index, i)) for i, item in enumerate(rows)
    ]
    if items and isinstance(first := items[0], list):
        for i, item in enumerate(items):
            if isinstance(item, list) and len(item) != len(first):
                raise ValueError(
                    f"row {position((*index, i))} has {len(item)} entries, but the first has {len(first)}"
                )
    return items


def is_array_like(value: object) -> bool:
    """Whether it is an array, a frame, a series, a tensor, a sparse matrix or the like."""
    return any(hasattr(value, way) for way in _WAYS_TO_AN_ARRAY)


def as_array(value: Any) -> Array:
    """Of what `is_array_like`."""
    if np.ma.is_masked(value):
        raise ValueError("an array with masked entries; fill them in")
    try:
        return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except Exception as error:  # as for a tensor on a GPU, whose library then says what to do
        raise ValueError(f"a {type(value).__name__} that gives no array: {error}") from None


def as_rewards(value: object) -> Array:
    rewards = as_numbers(value)
    if rewards.size and np.abs(rewards).max() > MAX_REWARD:
        index = np.argwhere(np.abs(rewards) > MAX_REWARD)[0]
        raise ValueError(f"entry {position(index)} is past the limit of ±{MAX_REWARD:g}")
    return rewards


def as_distributions(value: object) -> Array:
    """Rows of probabilities, rescaled to sum to 1 where typed rounding explains the gap."""
    rows = as_numbers(value)
    if rows.ndim == 0 or rows.size == 0:
        raise ValueError("must be a list of probabilities")
    if rows.shape[-1] > MAX_STATES:
        raise ValueError(f"has {rows.shape[-1]:,} states, past the limit of {MAX_STATES:,}")
    rows = without_negative_dust(rows)
    if rows.min() < 0 or rows.max() > 1 + _FLOAT_NOISE:
        index = np.argwhere((rows < 0) | (rows > 1 + _FLOAT_NOISE))[0]
        raise ValueError(f"entry {position(index)} is {rows[tuple(index)]:g}, not a probability")
    sums = rows.sum(axis=-1)
    gaps = np.abs(sums - 1)
    for index in map(tuple, np.argwhere(gaps > _FLOAT_NOISE)):
        if gaps[index] >= _rounding(rows[index]):
            place = f"row {position(index)} " if index else ""
            raise ValueError(f"{place}sums to {sums[index]:.6g}, not 1")
    return rows if gaps.max() < 1e-14 else rows / sums[..., None]


def without_negative_dust(numbers: Array) -> Array:
    return numbers.clip(min=0) if -_FLOAT_NOISE < numbers.min(initial=0) < 0 else numbers


def _rounding(row: Array) -> float:
    """The most a row's sum can be off if each entry was rounded to the decimals it shows, two at least."""
    decimals = next((d for d in range(2, 7) if np.abs(row.round(d) - row).max() < 1e-12), 7)
    return min(np.count_nonzero(row) * 0.5 * 10.0**-decimals, _MOST_ROUNDING) - 1e-12
