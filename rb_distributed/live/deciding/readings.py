"""Each arm's last reading, kept beside the learner: what a period teaches, and which arms have ended."""

from collections.abc import Mapping

import numpy as np

from rb_distributed.gaps.keys import Pairs
from rb_distributed.gaps.trail import Trail, follow_period, mode_of
from rb_distributed.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.problem.arrays import final_states
from rb_distributed.problem.model import Problem
from rb_distributed.protocol.ways.live import Period


class Readings:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._final = final_states(problem)
        self.trail = Trail.of(0)

    def join(self, arms: int) -> None:
        self.trail = self.trail.extended(arms)

    def restore(self, saved: Mapping[str, Array]) -> None:
        fill_from(saved, self.trail.arrays())

    def advance(self, period: Period) -> Pairs:
        """The pairs of readings that the learner learns from in this period."""
        arms = len(period.states)
        trail = Trail(*(array[:arms] for array in self.trail))
        mode = mode_of(self._problem.observed, self._problem.action_lasts)
        keys = follow_period(trail, np.arange(arms), period.last_actions, period.states, period.skipped, mode)
        pairs = Pairs.of(keys)
        return pairs.at(pairs.periods == 1) if self._problem.observed == "always" else pairs

    def is_final(self, group: Array, states: Array) -> Array:
        return np.asarray(self._final[group, states] & (states != MISSING))

    def revived(self, group: Array, states: Array) -> Array:
        """The arms that had reached a final state, and are now read in another."""
        seen = self.trail.seen
        now = states[: len(seen)]
        return np.flatnonzero(self.is_final(group[: len(seen)], seen) & (now != MISSING) & (now != seen))
