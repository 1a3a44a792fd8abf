"""The usual time between readings, in a log with moved, stray and missed ones."""

import numpy as np

from rb_distributed.numerics.arrays import Array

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
