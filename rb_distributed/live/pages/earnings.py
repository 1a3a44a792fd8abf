"""What each arm earned in each stored period, at the rewards of that time."""

from collections.abc import Iterator
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from rb_distributed.live.deciding.current_state import CurrentState
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Entry
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import reward_tables


class Earnings(NamedTuple):
    entry: Entry
    acted: Array  # which for the last period is what was recommended
    seen: Array  # the numbers of the arms that were read
    rewards: Array  # of those arms


def earnings_after(step: int, store: Store, current: CurrentState) -> Iterator[Earnings]:
    """A reading's reward goes with the action that was taken after it."""
    last = current.version[1]
    problems = {last: current.problem} | store.past_problems()
    tables = {until: reward_tables(problems[until]) for until in sorted(problems)}
    entries = takewhile(lambda entry: entry.period.step <= last, store.entries(after=step))
    for entry, following in pairwise(chain(entries, [None])):
        assert entry is not None
        period = entry.period
        acted = entry.selected.astype(np.int8)
        if following:
            said = following.period.last_actions[: len(acted)]
            acted = np.where(said == MISSING, acted, said)
        table = next(table for until, table in tables.items() if period.step <= until)
        seen = np.flatnonzero(period.states != MISSING)
        yield Earnings(
            entry, acted, seen, table[current.roster.group[seen], acted[seen], period.states[seen]]
        )
