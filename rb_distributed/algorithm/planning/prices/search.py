"""The coordinator's search for prices: Newton's method on the dual, within a trust region.

Each trial is one round trip. Only sums come back, so no model leaves its arm.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.prices.sums import Sums
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.numerics.linear import factor, solve

_GROWTH = 2.0  # of the trust region, after a step that gains


class Trial(NamedTuple):
    prices: Array  # (P,)
    dual: float
    excess: Array  # of spending over the budgets, or 0 where a price can fall no further
    curvature: Array
    miss: float  # the largest excess in size


@dataclass
class Market:
    """`ask` has the arms plan at some prices. Spending that is within `tolerance` of the budgets will do."""

    ask: Callable[[Array], Sums]
    budgets: Array  # (P,)
    lowest: float  # of a price: 0 where a budget need not be spent
    tolerance: float
    _last_asked: Array | None = None

    def cost(self, prices: Array) -> float:
        """Of the whole budgets."""
        return math.fsum(prices * self.budgets)

    def end_at(self, prices: Array) -> None:
        """Leave the arms with their plans for these prices."""
        if prices is not self._last_asked:
            self.trial(prices)

    def trial(self, prices: Array) -> Trial:
        sums = self.ask(prices)
        self._last_asked = prices
        excess = sums.spending - self.budgets
        excess[(prices <= self.lowest) & (excess < 0)] = 0
        dual = sums.value + self.cost(prices)
        return Trial(prices, dual, excess, sums.curvature, float(np.abs(excess).max()))

    def search(self, start: Array, reach: float, rounds: int) -> Trial:
        """The best of at most so many trials. The first step goes no further than `reach`."""
        best = self.trial(start)
        for _ in range(rounds - 1):
            if best.miss <= self.tolerance:
                break
            prices, distance = _newton_step(best.prices, best.excess, best.curvature, self.lowest, reach)
            if not distance:
                break
            trial = self.trial(prices)
            if trial.dual <= best.dual or trial.miss <= self.tolerance:
                best = trial
                reach *= _GROWTH
            else:
                reach = distance * _share_that_was_downhill(best, trial)
        return best


def _share_that_was_downhill(before: Trial, after: Trial) -> float:
    """Of a step that went too far. The dual is nearly piecewise linear, so is least where tangents meet."""
    step = after.prices - before.prices
    fall = math.fsum(before.excess * step)
    rise = -math.fsum(after.excess * step)
    share = (rise - (after.dual - before.dual)) / (fall + rise) if fall + rise > 0 else 0.0
    return min(max(share, 0.1), 0.5)


@kernel
def _newton_step(
    prices: Array, excess: Array, curvature: Array, lowest: float, reach: float
) -> tuple[Array, float]:
    """The next prices and their distance. Levenberg's damping keeps that within `reach`."""
    count = len(prices)
    damping = np.sqrt((excess * excess).sum()) / reach
    is_free = (prices > lowest) | (excess > 0)
    system = np.empty((count, count))
    place = 0
    for u in range(count):
        for v in range(u, count):
            system[u, v] = system[v, u] = curvature[place] if is_free[u] and is_free[v] else 0.0
            place += 1
        system[u, u] += damping
    step = excess.copy()
    factor(system)
    solve(system, step)
    moved = np.maximum(prices + step, lowest)
    return moved, np.sqrt(((moved - prices) ** 2).sum())
