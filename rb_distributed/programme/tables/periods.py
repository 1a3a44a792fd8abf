"""The usual time between readings, in a log with moved, stray and missed ones."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array

_MISFIT = 0.3  # the error, as a share of a gap, that rounding it to whole periods may make
_DIVISORS = 2, 3, 4, 5, 6, 7, 8, 10, 12
_CALENDAR_DAYS = 30.0, 7.0, 1.0
_ALIKE = 0.2  # gaps within this share of each other count as one kind


def usual_gap(gaps: Array) -> float:
    """`gaps` are the positive times between an arm's successive readings."""
    gaps = np.sort(gaps)
    candidates = np.unique(gaps[:: max(1, len(gaps) // 1000)])

    def near(centres: Array) -> Array:
        return gaps.searchsorted(centres * (1 + _ALIKE), "right") - gaps.searchsorted(centres * (1 - _ALIKE))

    # Where many readings are missed, a multiple of the period can be commoner than the period itself.
    counts = near(candidates)
    is_period = (2 * counts >= counts.max()) & (4 * near(2 * candidates) >= counts)
    period = candidates[np.argmax(is_period | (counts == counts.max()))]
    for _ in range(10):  # to the middle of the gaps that this period would accept
        accepted = gaps[slice(*gaps.searchsorted([period / 2, 1.5 * period]))]
        period = accepted.mean()
    return float(np.median(accepted))


def fitting_period(gaps: Array, usual: float) -> float:
    """The usual gap, or a part of it if whole multiples of that would misstate many of the gaps."""
    gaps = gaps[:: max(1, len(gaps) // 100_000)]
    is_uneven = np.count_nonzero((gaps < usual / 2) | (gaps >= 1.5 * usual)) > 0.05 * len(gaps)
    if not is_uneven or _misstated(gaps, usual, _MISFIT) <= 0.1:
        return usual
    parts = [usual / divisor for divisor in _DIVISORS]
    exact = [part for part in parts if _misstated(gaps, part, 0.01) <= 0.01]
    near = [part for part in parts if _misstated(gaps, part, _MISFIT) <= 0.05]
    return float(f"{(exact or near or parts[-1:])[0]:.4g}")


def visiting_period(times: Array, usual: float) -> float:
    """For visits that are usually so far apart: the log's own step, unless that is far shorter."""
    distinct = np.unique(times)
    step = usual_gap(np.diff(distinct)) if len(distinct) > 1 else usual
    if usual <= 60 * step:
        return step
    return next(
        (days for days in _CALENDAR_DAYS if 8 * days <= usual <= 60 * days), float(f"{usual / 12:.2g}")
    )


def _misstated(gaps: Array, period: float, tolerance: float) -> float:
    """The share of the gaps that are further than that from a whole number of periods."""
    rounded = np.maximum(np.rint(gaps / period), 1) * period
    return float((np.abs(gaps / rounded - 1) > tolerance).mean())
