"""Rewards as whole points, since sums of integers do not depend on how the arms are split into blocks.

Kernels add them in 64-bit digits. One digit usually serves; beside a large penalty or shift, a second holds
more bits. Only this file knows how the digits make a number.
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


@dataclass(frozen=True)
class Points:
    """What some arms earned together in each of L steps."""

    digits: Array  # (L, 1 or 2)

    @classmethod
    def of_step(cls, points: int) -> Self:
        return cls(np.array([divmod(points, 2**_DIGIT_BITS)]))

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
        return digits[0] if len(digits) == 1 else (digits[0] << _DIGIT_BITS) + digits[1]

    def by_step(self) -> list[int]:
        return list(map(self.whole, self.digits.tolist()))


def in_points(arms: Arms) -> tuple[float, Array]:
    """The reward that one point stands for, and the digits of the groups' rewards, (1 or 2, G, 2, S)."""
    unit = 2.0 ** (math.frexp(max(max(arms.total, 1) * np.abs(arms.rewards).max(), 1e-280))[1] - 62)
    first = np.rint(arms.rewards / unit)
    rest = arms.rewards / unit - first
    if np.abs(rest).max() * unit <= _PRECISION * finest(arms.fine_spans):
        return unit, np.array([first], np.int64)
    return unit / 2**_DIGIT_BITS, np.array([first, np.rint(rest * 2**_DIGIT_BITS)], np.int64)
