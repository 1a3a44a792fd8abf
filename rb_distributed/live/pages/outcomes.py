"""How a programme is going: states and rewards over time, and scheduled against control arms."""

import math
from collections import deque
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from rb_distributed.live.deciding.current_state import CurrentState
from rb_distributed.live.store.contents import Entry, Store
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import arms_of

PERIODS_SHOWN = 104
_RECENT = 8
_LEAST_ARMS = 3
_LEAST_FOR_EFFECT = 10


class Comparison(NamedTuple):
    """Mean rewards per arm and period, and a 90% interval for scheduled less control."""

    arms: tuple[int, int]  # scheduled, control
    means: tuple[float, float]
    low: float
    high: float


class Course(NamedTuple):
    """The last L periods."""

    steps: Array  # (L,)
    states: Array  # (L, G, S) numbers of arms
    rewards: Array  # (L, 2) the means of scheduled and of control arms, or NaN
    comparison: Comparison | None
    recent: list[Entry]
    warnings: list[str]


def course_of(store: Store, current: CurrentState) -> Course:
    """A period's reward goes with the action taken after it, which for the last is the one recommended."""
    problem = current.problem
    group = current.roster.group
    control = current.rota.control
    table = arms_of(problem, np.zeros(0, int), group).rewards
    totals, readings = np.zeros((2, len(group)))
    steps = []
    states = []
    rewards = []
    warnings = list[str]()
    recent = deque[Entry](maxlen=_RECENT)
    entries = islice(
        store.entries(after=current.version[1] - PERIODS_SHOWN), min(current.version[1], PERIODS_SHOWN)
    )
    for entry, following in pairwise(chain(entries, [None])):
        assert entry is not None
        period = entry.period
        acted = entry.selected.astype(np.int8)
        if following:
            said = following.period.last_actions[: len(acted)]
            acted = np.where(said == MISSING, acted, said)
        seen = np.flatnonzero(period.states != MISSING)
        earned = table[group[seen], acted[seen], period.states[seen]]
        steps.append(period.step)
        states.append(
            np.bincount(group[seen] * problem.width + period.states[seen], minlength=table[:, 0].size)
        )
        held_out = control[seen] & (period.step > current.marks.control_since)
        rewards.append([own.mean() if len(own) else np.nan for own in (earned[~held_out], earned[held_out])])
        if period.step > current.marks.control_since + 1:  # the first states precede every decision
            totals[seen] += earned
            readings[seen] += 1
        recent.append(entry)
        warnings += [f"Period {period.step}: {warning}" for warning in entry.warnings]
    means = (totals / np.maximum(readings, 1))[readings > 0]
    comparison = compare(means[~control[readings > 0]], means[control[readings > 0]])
    shape = -1, len(problem.group), problem.width
    return Course(
        np.array(steps), np.reshape(states, shape), np.array(rewards), comparison, list(recent), warnings
    )


def compare(scheduled: Array, control: Array) -> Comparison | None:
    """Welch's interval on each arm's mean, since one arm's readings are not independent."""
    from scipy.special import stdtrit

    if min(len(scheduled), len(control)) < _LEAST_ARMS:
        return None
    variances = np.array([own.var(ddof=1) / len(own) for own in (scheduled, control)])
    margin = 0.0
    difference = scheduled.mean() - control.mean()
    if variances.sum():
        freedom = 1 / ((variances / variances.sum()) ** 2 / [len(scheduled) - 1, len(control) - 1]).sum()
        margin = stdtrit(freedom, 0.95) * math.sqrt(variances.sum())
    return Comparison(
        (len(scheduled), len(control)),
        (scheduled.mean(), control.mean()),
        difference - margin,
        difference + margin,
    )


def effect_seen(counts: Array, rewards: Array) -> tuple[float, float] | None:
    """Next period's mean reward after acting less that after not acting, and its 90% margin.

    `counts` (n, 2, S) are each arm's moves from one state. The margin takes arms as independent.
    """
    visits = counts.sum(axis=-1)
    earned = counts @ rewards
    if np.count_nonzero(visits, axis=0).min() < _LEAST_FOR_EFFECT:
        return None
    means = earned.sum(axis=0) / visits.sum(axis=0)
    shares = np.diff((earned - visits * means) / visits.sum(axis=0))
    return float(means[1] - means[0]), 1.645 * float(np.linalg.norm(shares))
