"""Rewards as whole points, since sums of integers do not depend on how the arms are split into blocks.

Kernels add them in 64-bit digits. One digit usually serves; beside a large penalty or shift, a second holds
more bits. A simulator's rewards are not known beforehand, and take six. Only this file knows how the
digits make a number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.scales import finest

_DIGIT_BITS = 38  # so that the second digits of MAX_ARMS arms add up within 63 bits
_PRECISION = 1e-11  # of the finest span of rewards
ANY_REWARD_DIGITS = 6  # which hold MAX_ARMS times MAX_SIMULATOR_REWARD in this unit:
ANY_REWARD_UNIT = 2.0 ** (-3 * _DIGIT_BITS)


@dataclass(frozen=True)
class Points:
    """What some arms earned together in each of L steps."""

    digits: Array  # (L, 1, 2 or 6), the highest first

    @classmethod
    def of_step(cls, points: int, digits: int) -> Self:
        lower = [(points >> _DIGIT_BITS * place) % 2**_DIGIT_BITS for place in reversed(range(digits - 1))]
        return cls(np.array([[points >> _DIGIT_BITS * len(lower), *lower]]))

    @classmethod
    def of_blocks(cls, sent: Sequence[Array], steps: int) -> Self:
        """The sum of what each block has `flattened`."""
        return cls(np.sum(sent, axis=0).reshape(steps, -1))

    @staticmethod
    def flattened(stretches: Sequence["Points"]) -> Array:
        """Consecutive stretches, for a message."""
        return np.concatenate([stretch.digits for stretch in stretches]).ravel()

    @staticmethod
    def whole(digits: Sequence[int]) -> int:
        points = 0
        for digit in digits:
            points = (points << _DIGIT_BITS) + digit
        return points

    def by_step(self) -> list[int]:
        return list(map(self.whole, self.digits.tolist()))


def exact_points(rewards: Array) -> int:
    """The sum of any rewards in ANY_REWARD_UNIT. Each is cut to that unit first, so any order gives it."""
    rest = rewards / ANY_REWARD_UNIT
    points = 0
    while (largest := np.abs(rest).max()) >= 1:
        shift = max(math.frexp(largest)[1] - _DIGIT_BITS, 0)
        digits = np.trunc(rest * 2.0**-shift)
        points += int(digits.astype(np.int64).sum()) << shift
        rest -= digits * 2.0**shift
    return points


def in_points(arms: Arms) -> tuple[float, Array]:
    """The reward that one point stands for, and the digits of `arms.rewards`, (1 or 2, R, A, S)."""
    unit = 2.0 ** (math.frexp(max(max(arms.total, 1) * np.abs(arms.rewards).max(), 1e-280))[1] - 62)
    first = np.rint(arms.rewards / unit)
    rest = arms.rewards / unit - first
    if np.abs(rest).max() * unit <= _PRECISION * finest(arms.fine_spans):
        return unit, np.array([first], np.int64)
    return unit / 2**_DIGIT_BITS, np.array([first, np.rint(rest * 2**_DIGIT_BITS)], np.int64)
