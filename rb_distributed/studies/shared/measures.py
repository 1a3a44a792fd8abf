"""What a study compares by: regret, or where the true model is not known, reward above random play."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import CLEAR, is_lead, t_quantile
from rb_distributed.common.reports.rows import column
from rb_distributed.studies.shared.rows import Score


class Measure(NamedTuple):
    column: str
    label: str  # of an axis
    sign: int  # that turns it into a loss
    extra_column: str  # for what a row loses on top of another, path by path
    noun: str
    worse: str
    best: str
    definition: str

    @property
    def extra_label(self) -> str:
        return self.extra_column.replace("_", " ")

    def value(self, row: Score) -> float:
        return float(getattr(row, self.column))

    def error(self, row: Score) -> float:
        return float(getattr(row, f"{self.column}_error"))

    def loss(self, row: Score) -> float:
        return self.sign * self.value(row)

    def extra_loss(self, row: Score) -> tuple[float, float]:
        """With its standard error."""
        return getattr(row, self.extra_column), getattr(row, f"{self.extra_column}_error")

    def is_behind(self, row: Score, among: int) -> bool:
        """Whether its extra loss is clear, where so many rows are compared."""
        return is_lead(*self.extra_loss(row), row.paths, among)


_ERRORS = (
    "Errors are standard errors, and bands and bars are 95% intervals. Differences are taken path by path, "
    f"and none below {CLEAR} standard errors counts as clear."
)
_REGRET = "Regret is the reward lost against an oracle that knows the true model, on the same random numbers."
_GAIN = (
    "The problem does not give the true model, so there is no oracle and no regret. The gain is the reward "
    "less that of random play, on the same simulators with the same seeds."
)
REGRET = Measure(
    "regret", "regret", 1, "extra_regret", "regret", "more regret", "the least regret", f"{_REGRET} {_ERRORS}"
)
GAIN = Measure(
    "gain",
    "reward above random play",
    -1,
    "lost_reward",
    "reward",
    "less reward",
    "the most reward",
    f"{_GAIN} {_ERRORS}",
)


def measure_of(rows: Sequence[Score]) -> Measure:
    return GAIN if rows[0].regret is None else REGRET


def intervals(rows: Sequence[Score], name: str) -> Array:
    """The low and high ends of a column's 95% intervals, (2, rows)."""
    margins = t_quantile(rows[0].paths) * column(rows, f"{name}_error")
    return np.array([column(rows, name) - margins, column(rows, name) + margins])
