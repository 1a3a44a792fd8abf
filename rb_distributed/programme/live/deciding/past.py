"""What the arms were in earlier periods, before updates changed their groups and features."""

import copy
from collections.abc import Mapping

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.features import Features
from rb_distributed.programme.live.protocol.period import Updated
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.arms import Former


class Past:
    """For the periods that `former` reaches back to, and the next."""

    def __init__(self, roster: Roster, former: Mapping[int, Former]) -> None:
        self._roster = roster
        self._former = former

    def group_at(self, step: int) -> Array:
        return self._at(step, "group")

    def roster_at(self, step: int) -> Roster:
        """To read from, not to extend."""
        roster = copy.copy(self._roster)
        roster.group = self.group_at(step)
        roster.features = self._at(step, "features")
        return roster

    def features_at(self, step: int, arms: int) -> dict[int, Features]:
        """By group, those of the first so many arms."""
        group = self.group_at(step)[:arms]
        values = self._at(step, "features")[:arms]
        found = {}
        for g in np.unique(group).tolist():
            if coded := self._roster.problem.group[g].coded:
                found[g] = Features.of(values[group == g, : len(coded)].T.tolist(), coded)
        return found

    def updated_before(self, step: int) -> Updated | None:
        """Between the period before and this one."""
        former = self._former.get(step - 1)
        if former is None:
            return None
        moves = np.column_stack([former.group, self.group_at(step)[former.arms]])
        distinct, of_arm = np.unique(moves, axis=0, return_inverse=True)
        states = np.array([self._roster.vocabulary.renaming(old, new) for old, new in distinct.tolist()])
        return Updated(former.arms, states[of_arm.ravel()])

    def _at(self, step: int, part: str) -> Array:
        values: Array = getattr(self._roster, part)
        later = [former for until, former in self._former.items() if until >= step]
        values = values.copy() if later else values
        for former in reversed(later):
            values[former.arms] = getattr(former, part)
        return values
