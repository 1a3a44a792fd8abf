"""Scheduled against control arms. A trial is a run of periods with the same controls."""

import math
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.pages.outcomes import Earnings, earnings_after
from rb_distributed.programme.live.store.contents import Store

_LEAST_ARMS = 3
_NEGLIGIBLE_SHARE = 0.01  # of the readings


class Comparison(NamedTuple):
    """Each side's mean over its arms, and an interval for scheduled less control."""

    arms: tuple[int, int]  # scheduled, control
    means: tuple[float, float]
    low: float
    high: float


class Trial(NamedTuple):
    """The comparisons are None while there are too few arms or periods."""

    first: int
    last: int
    rewards: Comparison | None  # per period, with a 90% interval
    missing: Comparison | None  # the share of readings, with a 95% interval
    treated_controls: int
    in_best_state: Comparison | None  # the share of readings, with a 90% interval

    @property
    def sides_report_alike(self) -> bool:
        """If not, a difference in rewards may only be one in who was read."""
        missing = self.missing
        if missing is None or missing.low <= 0 <= missing.high:
            return True
        return abs(missing.means[0] - missing.means[1]) < _NEGLIGIBLE_SHARE


def trials_of(store: Store, current: CurrentState) -> list[Trial]:
    """The oldest first."""
    if not (current.problem.control_share or current.marks.control_since or store.past_problems()):
        return []
    tallies: list[_Tally] = []
    tally = None
    for earnings in earnings_after(0, store, current):
        controls = earnings.entry.controls
        if tally and tally.has_these_controls(controls):
            tally.add(earnings)
        elif controls.any():
            tally = _Tally(earnings, len(current.roster.ids))
            tallies.append(tally)
        else:
            tally = None
    return [tally.trial() for tally in tallies]


class _Tally:
    """An arm is due to be read in every period after its first reading in the trial."""

    def __init__(self, first: Earnings, arms: int) -> None:
        self._first = first.entry.period.step
        self._rewards, self._in_best, self._readings, self._due = np.zeros((4, arms))
        self._entered, self._treated = np.zeros((2, arms), bool)
        self._enter(first)

    def has_these_controls(self, controls: Array) -> bool:
        return np.array_equal(self._controls, controls[: len(self._controls)])

    def add(self, earnings: Earnings) -> None:
        counts = self._entered[earnings.seen]  # a first reading precedes every decision about that arm
        self._rewards[earnings.seen[counts]] += earnings.rewards[counts]
        self._in_best[earnings.seen[counts]] += earnings.is_best[counts]
        self._readings[earnings.seen[counts]] += 1
        self._due += self._entered
        self._enter(earnings)

    def trial(self) -> Trial:
        control = np.zeros(len(self._due), bool)
        control[: len(self._controls)] = self._controls
        read = self._readings > 0
        due = self._due > 0
        rewards = compare(self._rewards[read] / self._readings[read], control[read], 0.90)
        missing = compare(1 - self._readings[due] / self._due[due], control[due], 0.95)
        in_best_state = compare(self._in_best[read] / self._readings[read], control[read], 0.90)
        return Trial(
            self._first, self._last, rewards, missing, int((self._treated & control).sum()), in_best_state
        )

    def _enter(self, earnings: Earnings) -> None:
        self._last = earnings.entry.period.step
        self._controls = earnings.entry.controls
        self._entered[earnings.seen] = True
        self._treated[: len(earnings.acted)] |= earnings.acted == 1


def compare(means: Array, is_control: Array, level: float) -> Comparison | None:
    """Welch's interval on each arm's mean, since one arm's readings are not independent."""
    from scipy.special import stdtrit

    scheduled = means[~is_control]
    control = means[is_control]
    if min(len(scheduled), len(control)) < _LEAST_ARMS:
        return None
    variances = np.array([own.var(ddof=1) / len(own) for own in (scheduled, control)])
    margin = 0.0
    if variances.sum():
        freedom = 1 / ((variances / variances.sum()) ** 2 / [len(scheduled) - 1, len(control) - 1]).sum()
        margin = stdtrit(freedom, (1 + level) / 2) * math.sqrt(variances.sum())
    difference = scheduled.mean() - control.mean()
    sizes = len(scheduled), len(control)
    return Comparison(sizes, (scheduled.mean(), control.mean()), difference - margin, difference + margin)
