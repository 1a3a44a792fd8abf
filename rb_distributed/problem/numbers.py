"""Checks of numbers as people give them. Each raises ValueError with the place and the cause."""

from collections.abc import Iterable

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.limits import MAX_REWARD, MAX_STATES

_FLOAT_NOISE = 1e-6
PROBABILITY_DUST = 1e-14  # what 1 - 0.8 - 0.2 and the like leave
_MOST_ROUNDING = 0.025


def position(index: Iterable[object]) -> str:
    return "".join(f"[{i}]" for i in index)


def as_numbers(value: object) -> Array:
    """`value` as a float array, refusing ragged rows, text and anything not finite."""
    if not isinstance(value, np.ndarray):
        _check_nesting(value, ())
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must hold ordinary numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(f"entry {position(index)} is {array[tuple(index)]}, not a finite number")
    return array


def _check_nesting(value: object, index: tuple[int, ...]) -> None:
    if isinstance(value, list | tuple):
        if len(index) > 8:
            raise ValueError("is nested too deeply")
        for i, item in enumerate(value):
            if type(item) is float:
                continue
            if isinstance(item, list) and isinstance(value[0], list) and len(item) != len(value[0]):
                raise ValueError(
                    f"row {position((*index, i))} has {len(item)} entries, but the first has {len(value[0])}"
                )
            _check_nesting(item, (*index, i))
    elif isinstance(value, bool) or not isinstance(value, int | float | np.number | np.ndarray | range):
        place = f"entry {position(index)} is" if index else "is"
        raise ValueError(f"{place} {value!r:.40}, not a number")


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
