"""How a programme is going: the arms' states over time, and what they earned at the rewards of that time."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import reward_tables
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.requests.roster import Past
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry

PERIODS_SHOWN = 104
_RECENT = 8
_LEAST_FOR_EFFECT = 10


class Earnings(NamedTuple):
    entry: Entry
    acted: Array  # which for the last period is what was recommended
    seen: Array  # the numbers of the arms that were read
    group: Array  # of those arms, at the time
    rewards: Array  # of those arms
    is_best: Array  # whether each is in its group's best state


def earnings_after(step: int, store: Store, current: CurrentState) -> Iterator[Earnings]:
    """A reading's reward goes with the action that was taken after it."""
    last = current.step
    past = Past(current.roster, store.arms().former(step))
    problems = {last: current.problem} | store.past_problems()
    tables = {until: reward_tables(problems[until]) for until in sorted(problems)}
    best = np.array([group.state_rewards().argmax() for group in current.problem.group])
    entries = takewhile(lambda entry: entry.period.step <= last, store.entries(after=step))
    for entry, following in pairwise(chain(entries, [None])):
        assert entry is not None
        period = entry.period
        acted = np.where(entry.done == MISSING, entry.selected, entry.done)
        if following:
            said = following.period.last_actions[: len(acted)]
            acted = np.where(said == MISSING, acted, said)
        table = next(table for until, table in tables.items() if period.step <= until)
        seen = np.flatnonzero(period.states != MISSING)
        group = past.group_at(period.step)[seen]
        actions = acted[seen] if period.observation.sees_states else 1
        yield Earnings(
            entry,
            acted,
            seen,
            group,
            table[group, actions, period.states[seen]],
            period.states[seen] == best[group],
        )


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
