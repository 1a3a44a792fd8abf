"""How a programme is going: states and rewards over time."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.past import Past
from rb_distributed.programme.live.pages.earnings import earnings_after
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry

PERIODS_SHOWN = 104
_RECENT = 8

_LEAST_FOR_EFFECT = 10


class Course(NamedTuple):
    """The last L periods."""

    steps: Array  # (L,)
    states: Array  # (L, G, S) numbers of arms
    rewards: Array  # (L, 2) the means of scheduled and of control arms, or NaN

    in_best_state: Array  # (L, 2) likewise, as shares
    recent: list[Entry]
    recent_groups: list[Array]  # of all arms, in those periods
    warnings: list[str]


def course_of(store: Store, current: CurrentState) -> Course:
    problem = current.problem
    shape = len(problem.group), problem.width
    steps = []
    states = []
    rewards = []
    in_best_state = []
    warnings: list[str] = []
    recent = deque[Entry](maxlen=_RECENT)
    for entry, _, seen, group, earned, is_best in earnings_after(
        current.step - PERIODS_SHOWN, store, current
    ):
        period = entry.period
        cells = np.ravel_multi_index((group, period.states[seen]), shape)
        held_out = entry.controls[seen]
        steps.append(period.step)
        states.append(np.bincount(cells, minlength=math.prod(shape)))
        rewards.append(_by_side(earned, held_out))
        in_best_state.append(_by_side(is_best, held_out))
        recent.append(entry)
        warnings += [f"Period {period.step}: {warning}" for warning in entry.warnings]
    past = Past(current.roster, store.arms().former(current.step - _RECENT))
    groups = [past.group_at(entry.period.step) for entry in recent]
    return Course(
        np.array(steps),
        np.reshape(states, (-1, *shape)),
        np.array(rewards),
        np.array(in_best_state),
        list(recent),
        groups,
        warnings,
    )


def _by_side(values: Array, is_control: Array) -> list[float]:
    return [own.mean() if len(own) else np.nan for own in (values[~is_control], values[is_control])]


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
