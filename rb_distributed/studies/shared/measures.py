"""What a study compares by: regret, or where the true model is not known, reward above random play."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate, is_clear
from rb_distributed.common.reports.rows import Row


class Measure(NamedTuple):
    column: str
    label: str  # of an axis
    sign: int  # that turns it into a loss
    extra_column: str  # for what a row loses on top of another, path by path
    noun: str
    worse: str
    best: str

    def value(self, row: Row) -> float:
        return float(getattr(row, self.column))

    def error(self, row: Row) -> float:
        return float(getattr(row, f"{self.column}_error"))

    def loss(self, row: Row) -> float:
        return self.sign * self.value(row)

    def extra_loss(self, row: Row) -> tuple[float, float]:
        """With its standard error."""
        return getattr(row, self.extra_column), getattr(row, f"{self.extra_column}_error")

    def is_clearly_better(self, row: Row, other: Row) -> bool:
        return is_clear(self.loss(other) - self.loss(row), math.hypot(self.error(row), self.error(other)))

    def estimate(self, losses: Array) -> dict[str, float | None]:
        """A table's columns. Every table has those of regret, which are blank where there is none."""
        return estimate("regret", None) | estimate(self.column, self.sign * losses + 0.0)


REGRET = Measure("regret", "regret", 1, "extra_regret", "regret", "more regret", "the least regret")
GAIN = Measure(
    "gain", "reward above random play", -1, "lost_reward", "reward", "less reward", "the most reward"
)
NO_REGRET = (
    "The problem does not give the true model, so there is no oracle and no regret. The gain is the reward "
    "less that of random play, on the same simulators with the same seeds."
)


def measure_of(rows: Sequence[Row]) -> Measure:
    return GAIN if rows[0].regret is None else REGRET


def measure_of_paths(paths: Sequence[Mapping[str, Any]]) -> Measure:
    return GAIN if "random_reward" in paths[0] else REGRET


def rewards_of(paths: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """The columns that a table without regret has beside the gain."""
    if measure_of_paths(paths) is REGRET:
        return {}
    return {name: np.mean([path[name] for path in paths]) for name in ("reward", "random_reward")}
