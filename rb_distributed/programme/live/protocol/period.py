"""What a live decision is made from, and what comes of it."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.live.protocol.observation import Reports

# In place of a number of skipped periods, for a first period that does not follow on the history.
SAME_AS_HISTORY = -1  # it is the history's last period again
UNDATED = -2


class Period(NamedTuple):
    """The arrays cover all arms so far, (n,)."""

    step: int
    budget: int
    states: Array
    last_actions: Array  # MISSING where it is not known
    eligible: Array
    observation: Reports
    skipped: int = 0  # periods that passed without a decision, since the last one or the history

    @property
    def present(self) -> Array:
        return self.observation.present(self.states)

    @property
    def selectable(self) -> Array:
        return np.asarray(self.eligible & self.present)

    def of_arms(self, which: Array) -> "Period":
        return self._replace(
            states=self.states[which], last_actions=self.last_actions[which], eligible=self.eligible[which]
        )


class Ranking(NamedTuple):
    """The selectable arms, best first. The first `chosen` are to be activated."""

    arms: Array
    indices: Array
    chosen: int


class Updated(NamedTuple):
    """Arms whose group or features have changed between two periods, in order."""

    arms: Array
    states: Array  # (k, S): each old state's new number, or MISSING
