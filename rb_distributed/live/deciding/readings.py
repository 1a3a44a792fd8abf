"""Each arm's last reading, kept beside the learner: what a period teaches, and which arms have ended."""

from collections.abc import Mapping

import numpy as np

from rb_distributed.errors import ArmInputError
from rb_distributed.gaps.keys import Pairs
from rb_distributed.gaps.trail import VISITS, Trail, follow_period, mode_of
from rb_distributed.live.requests.roster import Roster
from rb_distributed.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.problem.arrays import final_states
from rb_distributed.protocol.live.period import UNDATED, Period, Updated


class Readings:
    def __init__(self, roster: Roster, saved: Mapping[str, Array], learn_from: int) -> None:
        self._roster = roster
        self._problem = roster.problem
        self._final = final_states(roster.problem)
        self._learn_from = learn_from
        self.trail = Trail.of(len(roster.ids))
        fill_from(saved, self.trail.arrays())

    def join(self, arms: int) -> None:
        self.trail = self.trail.extended(arms)

    def follow(self, updated: Updated | None) -> None:
        if updated:
            self.trail.rename_states(*updated)

    def advance(self, period: Period) -> Pairs:
        """The pairs of readings that the learner learns from in this period."""
        arms = len(period.states)
        trail = Trail(*(array[:arms] for array in self.trail))
        mode = mode_of(self._problem.observed, self._problem.action_lasts)
        starts_afresh = period.step == self._learn_from and mode != VISITS
        skipped = UNDATED if starts_afresh else period.skipped
        pairs = Pairs.of(
            follow_period(trail, np.arange(arms), period.last_actions, period.states, skipped, mode)
        )
        teaches = (pairs.periods == 1) | (self._problem.observed != "always")
        return pairs.at(teaches & (period.step >= self._learn_from))

    def have_ended(self, group: Array, states: Array) -> Array:
        """Which arms are in a final state, by these readings or else by their last."""
        known = np.full(len(states), MISSING, np.int16)
        known[: len(self.trail.seen)] = self.trail.seen[: len(states)]
        known = np.where(states == MISSING, known, states)
        return np.asarray(self._final[group[: len(states)], known] & (known != MISSING))

    def check_none_revives(self, group: Array, states: Array, when: str = "") -> None:
        seen = self.trail.seen[: len(states)]
        now = states[: len(seen)]
        for arm in np.flatnonzero(self.have_ended(group, seen) & (now != MISSING) & (now != seen)).tolist():
            name = self._problem.group[group[arm]].state_names[seen[arm]]
            cause = (
                f"was in the final state {name!r}{when}, which nothing leaves; a replacement needs its own id"
            )
            raise ArmInputError(self._roster.ids[arm], cause)
