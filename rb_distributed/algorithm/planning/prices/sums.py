"""What arms add up for the coordinator. The sums are integers, so that they do not depend on the layout."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.planning.prices.tile import Cases, Tile
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined
from rb_distributed.common.numerics.lanes import LANES

_DIGIT = 2.0**36  # so many of an arm, times MAX_ARMS, fit in 63 bits
_CURVATURE_UNIT = 2.0**-14
_SPENDING = 2  # where it starts, after the value's two digits


class Sums(NamedTuple):
    """Over all arms, at P prices."""

    value: float
    spending: Array  # (P,)
    curvature: Array  # the upper triangle of (P, P), row by row: how fast spending falls as prices rise

    @classmethod
    def of(cls, blocks: Sequence[Array], prices: int) -> Self:
        total = sum(blocks[1:], blocks[0])
        spending, curvature = total[_SPENDING : _SPENDING + prices], total[_SPENDING + prices :]
        return cls(float(total[0] + total[1] / _DIGIT), spending / _DIGIT, curvature * _CURVATURE_UNIT)


def no_sums(prices: int) -> Array:
    return np.zeros(_SPENDING + prices + prices * (prices + 1) // 2, np.int64)


@inlined
def needs_curvature(cases: Cases, first: int) -> bool:
    return bool(cases.weight[first])  # those with a weight come first


@inlined
def add_tile(sums: Array, cases: Cases, first: int, tile: Tile, values: Array) -> None:
    """The tile's spending and perhaps its curvature, and `values` (LANES,)."""
    copies = cases.copies[first : first + LANES]
    prices = len(tile.spending)
    for lane in range(len(copies)):
        whole = np.floor(values[lane])
        sums[0] += copies[lane] * _clipped(whole)
        sums[1] += copies[lane] * np.int64((values[lane] - whole) * _DIGIT)
    for u in range(prices):
        sums[_SPENDING + u] += _total(copies, tile.spending[u], _DIGIT)
    if needs_curvature(cases, first):
        weights = cases.weight[first : first + LANES]
        place = _SPENDING + prices
        for u in range(prices):
            for v in range(u, prices):
                sums[place] += _total(weights, tile.curvature[u, v], 1 / _CURVATURE_UNIT)
                place += 1


@inlined
def _total(copies: Array, numbers: Array, scale: float) -> int:
    total = 0
    for lane in range(len(copies)):
        total += copies[lane] * _clipped(numbers[lane] * scale)
    return total


@inlined
def _clipped(number: float) -> np.int64:
    return np.int64(min(max(number, -_DIGIT), _DIGIT))
