"""Each arm's last reading, kept beside the learner: what a period teaches, and which arms have ended."""

from collections.abc import Mapping

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import LastReadings
from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.common.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.errors import ArmInputError
from rb_distributed.problem.arrays import final_states
from rb_distributed.programme.live.protocol.learners import follow_period, rename_last_readings
from rb_distributed.programme.live.protocol.period import UNDATED, Period, Updated
from rb_distributed.programme.live.requests.roster import Past, Roster
from rb_distributed.programme.live.store.contents import Store


class Readings:
    def __init__(self, roster: Roster, saved: Mapping[str, Array], learn_from: int) -> None:
        self._roster = roster
        self._problem = roster.problem
        self._final = final_states(roster.problem)
        self._learn_from = learn_from
        self.last_readings = LastReadings.of(len(roster.ids))
        fill_from(saved, self.last_readings.arrays())

    def join(self, arms: int) -> None:
        self.last_readings = self.last_readings.extended(arms)

    def follow(self, updated: Updated | None) -> None:
        if updated:
            rename_last_readings(self.last_readings, *updated)

    def advance(self, period: Period) -> Pairs:
        """The pairs of readings that the learner learns from in this period."""
        arms = len(period.states)
        last_readings = LastReadings(*(array[:arms] for array in self.last_readings))
        mode = period.observation.mode
        starts_afresh = period.step == self._learn_from and period.observation.sees_states
        skipped = UNDATED if starts_afresh else period.skipped
        pairs = Pairs.of(
            follow_period(last_readings, np.arange(arms), period.last_actions, period.states, skipped, mode)
        )
        teaches = (pairs.periods == 1) | period.observation.has_gaps
        return pairs.at(teaches & (period.step >= self._learn_from))

    def have_ended(self, group: Array, states: Array) -> Array:
        """Which arms are in a final state, by these readings or else by their last."""
        known = np.full(len(states), MISSING, np.int16)
        known[: len(self.last_readings.seen)] = self.last_readings.seen[: len(states)]
        known = np.where(states == MISSING, known, states)
        return np.asarray(self._final[group[: len(states)], known] & (known != MISSING))

    def check_none_revives(self, group: Array, states: Array, when: str = "") -> None:
        seen = self.last_readings.seen[: len(states)]
        now = states[: len(seen)]
        for arm in np.flatnonzero(self.have_ended(group, seen) & (now != MISSING) & (now != seen)).tolist():
            name = self._problem.group[group[arm]].state_names[seen[arm]]
            cause = (
                f"was in the final state {name!r}{when}, which nothing leaves; a replacement needs its own id"
            )
            raise ArmInputError(self._roster.ids[arm], cause)


def recount(store: Store, check_from: int | None = None) -> None:
    """Count the transitions anew. From period `check_from` on, refuse an arm that leaves a final state."""
    marks = store.marks()
    roster = Roster(store.settings()[0], store.arms().all())
    past = Past(roster, store.arms().former(0))
    readings = Readings(roster, store.history(), marks.learn_from)
    transitions = 0 if marks.learn_from else marks.history_transitions
    for entry in store.entries(after=0):
        period = entry.period
        readings.follow(past.updated_before(period.step))
        if check_from is not None and period.step >= check_from:
            readings.check_none_revives(
                past.group_at(period.step), period.states, f" before period {period.step}"
            )
        transitions += len(readings.advance(period).owner)
        if transitions != entry.transitions:
            store.put_entry(entry._replace(transitions=transitions))
