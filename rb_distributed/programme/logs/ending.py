"""Where a log leaves each arm, so that a scheduler can go on from there."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import LastReadings
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.limits import MAX_GAP
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.readings import Readings

_NEVER = 10 * MAX_GAP  # as a number of periods ago


class Ending(NamedTuple):
    times: Array  # all the log's, in order
    spellings: list[str]  # of those
    arrays: dict[str, Array]  # by arm, under the names that the learner and the rules know them by

    @property
    def last_state(self) -> Array:
        return self.arrays["trail_seen"]


def ending_of(readings: Readings, problem: Problem, layout: LogLayout, period: float) -> Ending:
    """As of the log's last period."""
    ago = np.floor((readings.time.max(initial=-np.inf) - readings.time) / period + 0.5).clip(max=_NEVER)
    if not np.isfinite(period):
        ago[readings.time < readings.time.max(initial=-np.inf)] = _NEVER

    def latest(values: Array, among: Array, default: int) -> Array:
        """Each arm's, of the rows that are marked."""
        found = np.full(len(readings.ids), default, np.int32)
        found[readings.arm[among]] = values[among]
        return found

    is_read = readings.state != MISSING
    seen = latest(readings.state, is_read, MISSING).astype(np.int16)
    age = latest(ago, is_read, 0)
    none = np.zeros(len(seen), np.int8)
    if not observation_of(problem).sees_states:
        # The first call tells of the last period's visits, so these stand one period earlier.
        last_readings = LastReadings(seen, np.where(seen == MISSING, 0, age - 1), none + 1, none, none)
        visits = np.bincount(readings.arm[is_read], minlength=len(seen))
        arrays = {"readings": visits, "acted_ago": np.where(seen == MISSING, _NEVER, age)}
        return Ending(*readings.spelled_times(), last_readings.arrays() | arrays)

    acted_at = ago + layout.action_first
    last_actions = latest(readings.action, acted_at == 0, MISSING if layout.action_first else 0)
    acted_ago = latest(acted_at, (readings.action == 1) & (acted_at > 0), _NEVER)
    first = (
        none + MISSING if layout.action_first else latest(readings.action, is_read, MISSING).astype(np.int8)
    )
    lasts = ((first == 1) & layout.action_lasts & (age > 1)).astype(np.int8)
    first[acted_ago < age] = MISSING  # it was acted on again since
    arrays = {
        "states": np.where(age == 0, seen, MISSING),
        "last_actions": last_actions,
        "acted_ago": acted_ago,
    }
    return Ending(*readings.spelled_times(), LastReadings(seen, age, first, lasts, lasts).arrays() | arrays)
