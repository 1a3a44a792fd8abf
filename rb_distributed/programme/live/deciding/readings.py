"""Each arm's last reading, kept beside the learner: what a period teaches, and which arms have ended."""

from collections.abc import Mapping

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import VISITS, LastReadings
from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.errors import ArmInputError
from rb_distributed.problem.arrays import final_states
from rb_distributed.programme.live.protocol.period import UNDATED, Period, Updated
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.periods import follow_period, mode_of, rename_last_readings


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
        mode = mode_of(self._problem)
        starts_afresh = period.step == self._learn_from and mode != VISITS
        skipped = UNDATED if starts_afresh else period.skipped
        pairs = Pairs.of(
            follow_period(last_readings, np.arange(arms), period.last_actions, period.states, skipped, mode)
        )
        teaches = (pairs.periods == 1) | observation_of(self._problem).has_gaps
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
