"""What each arm earned in each stored period, at the rewards of that time."""

from collections.abc import Iterator
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import reward_tables
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.past import Past
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry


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
        actions = 1 if period.by_visits else acted[seen]
        yield Earnings(
            entry,
            acted,
            seen,
            group,
            table[group, actions, period.states[seen]],
            period.states[seen] == best[group],
        )
