"""The scale on which rewards differ. Tolerances refer to it, not to the size of a penalty or a shift."""

from collections.abc import Iterable

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.limits import MAX_REWARD_RANGE, MIN_REWARD

WIDE = 1e-4  # rewards are wide if half of them lie within this share of their span
DUST = 1e-9  # a smaller difference beside ordinary numbers is a remainder of rounding


def fine_span(rewards: Array) -> float:
    """The span of some arms' rewards (..., A, S), leaving out a minority that lies far from the rest."""
    values = rewards.reshape(-1)
    while span := float(np.ptp(values)):
        clusters = (
            values[np.abs(values - centre) < WIDE * span] for centre in (values.max(), values.min(), 0)
        )
        inner = [near for near in clusters if len(near) >= rewards.size // 2 and np.ptp(near)]
        if not inner:
            break
        values = inner[0]
    return span


def finest(spans: Iterable[float]) -> float:
    """The least span above zero, or 1 if no arm's rewards differ."""
    return min(filter(None, spans), default=1.0)


def centre_of(rewards: Array) -> float:
    """An ordinary one of an arm's rewards. Subtracting it removes a shift without rounding."""
    return float(np.sort(rewards, axis=None)[rewards.size // 2])


def check_range(rewards: Array) -> None:
    """Raise ValueError if doubles cannot serve some arms' rewards (..., A, S)."""
    largest = float(np.abs(rewards).max())
    fine = fine_span(rewards)
    if 0 < largest < MIN_REWARD:
        raise ValueError(f"the largest in size, {largest:g}, is below the limit of {MIN_REWARD:g}")
    if fine > DUST and largest > MAX_REWARD_RANGE * fine:
        raise ValueError(
            f"one of size {largest:g} is over {MAX_REWARD_RANGE:g} times the differences between the others "
            f"({fine:g}), which is past what doubles can serve; use a smaller penalty"
        )
