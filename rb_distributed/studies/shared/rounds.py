"""What a setting's rounds of timing support. Settings take turns, and are compared round by round."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import standard_error, t_quantile
from rb_distributed.common.reports.page import plain
from rb_distributed.studies.shared.rows import Timed

ROUNDS = 5
COLUMNS = [f"round_{number}_ms" for number in range(1, ROUNDS + 1)]
_NEGLIGIBLE = 1.02
AnyTimed = TypeVar("AnyTimed", bound=Timed)


class Speedup(NamedTuple):
    """With its 95% interval, which is unbounded for a setting that was timed once."""

    value: float
    low: float
    high: float

    @property
    def is_gain(self) -> bool:
        return self.low > _NEGLIGIBLE

    @property
    def is_loss(self) -> bool:
        return self.high < 1 / _NEGLIGIBLE

    def __str__(self) -> str:
        interval = f"{plain(self.low)} to {plain(self.high)}" if self.low else "timed once"
        return f"{plain(self.value)} times as fast ({interval})"


def readings_of(row: Timed) -> Array:
    """Milliseconds per step in each round."""
    return np.array([reading for name in COLUMNS if (reading := getattr(row, name))], float)


def spread(readings: Array, tries: int = 1) -> float:
    """The factor by which the mean of these may be off, at 95% for all of so many `tries` together."""
    if len(readings) < 2:
        return np.inf
    return float(np.exp(t_quantile(len(readings), tries) * standard_error(np.log(readings))))


def speedup(row: Timed, over: Timed, among: int = 1) -> Speedup:
    """The best `among` several is partly the luckiest, which widens its interval."""
    own = readings_of(row)
    other = readings_of(over)
    value = over.step_ms / row.step_ms
    factor = spread(other / own, among) if len(own) == len(other) else np.inf
    return Speedup(value, value / factor, value * factor)


def fastest(rows: Sequence[AnyTimed]) -> list[AnyTimed]:
    """The one with the least time, and then those that it does not clearly beat."""
    best, *others = sorted(rows, key=lambda row: row.step_ms)
    return [best, *(row for row in others if not speedup(best, row).is_gain)]
