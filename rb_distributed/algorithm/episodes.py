"""When an episode ends: line 4 of Algorithm 1.

Episode k + 1 starts at step t when t - t_k > T_{k-1} (the time rule, kept by the coordinator), or when
some arm has N_t(s, a) > 2 N_{t_k}(s, a) (the doubling rule). An arm keeps `left`, the visits that
(s, a) can still take without doubling: it starts each episode at N_{t_k}(s, a) and counts down.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

TRIGGERS = ("", "start", "time", "doubling")
_NONE, _START, _TIME, _DOUBLING = range(4)
NEVER = 2**31 - 1


@dataclass
class EpisodeClock(Saved):
    """The coordinator's place in time. `trigger` tells what starts an episode at `step`, if anything."""

    saved = "step", "episode_start", "previous_length", "trigger"

    step: int = 1
    episode_start: int = 1
    previous_length: int = 1
    trigger: int = _START

    @classmethod
    def starting(cls, episodes: bool) -> "EpisodeClock":
        return cls() if episodes else cls(previous_length=NEVER, trigger=_NONE)

    @property
    def steps_left(self) -> int:
        """How many more steps the time rule gives this episode, `step` included."""
        return self.episode_start + self.previous_length + 1 - self.step

    def advance(self, steps: int, doubled: bool) -> bool:
        """Move on, and tell whether a new episode starts. If both rules fire, time gets the credit."""
        self.step += steps
        if self.steps_left <= 0:
            self.trigger = _TIME
        else:
            self.trigger = _DOUBLING if doubled else _NONE
        if self.trigger != _NONE:
            self.previous_length = self.step - self.episode_start
            self.episode_start = self.step
        return self.trigger != _NONE


def later_episodes(triggers: bytearray) -> int:
    """How many of these steps start an episode other than the first."""
    return triggers.count(_TIME) + triggers.count(_DOUBLING)


@inlined
def count_down(left: Array, row: tuple[Any, ...]) -> bool:
    """The doubling rule: take one visit off what a row has left, and tell whether its count has doubled."""
    left[row] -= 1
    return bool(left[row] < 0)


@kernel
def count_visits(left: Array, due: Array, arms: Array, rows: Array) -> bool:
    """One visit of each of `arms` to its row of `left` (k, R). Marks as `due` those whose count doubled."""
    doubled = False
    for visit, arm in enumerate(arms):
        if count_down(left, (arm, rows[visit])):
            due[arm] = doubled = True
    return doubled


def look_up(table: Array, left: Array, states: Array) -> tuple[Array, Array]:
    """Each arm's entry of `table` in its state, and bits: bit a is set if action a would double a count."""
    doubles = np.empty(len(states), doubles_type(left.shape[1]))
    return _look_up(table, left, states, doubles), doubles


def doubles_type(actions: int) -> type[np.generic]:
    return np.uint8 if actions <= 8 else np.uint16


@kernel
def _look_up(table: Array, left: Array, states: Array, doubles: Array) -> Array:
    found = np.empty((len(states), *table.shape[2:]))
    for i in range(len(states)):
        state = states[i]
        if table.ndim == 2:  # settled when compiling
            found[i] = table[i, state]
        else:
            for a in range(table.shape[2]):
                found[i, a] = table[i, state, a]
        doubles[i] = (left[i, 0, state] == 0) | (left[i, 1, state] == 0) << 1
    for action in range(2, left.shape[1]):
        for i in range(len(states)):
            doubles[i] |= (left[i, action, states[i]] == 0) << action
    return found


@kernel
def any_doubles(doubles: Array, actions: Array) -> bool:
    """Whether these actions double any count, given the bits of `look_up`."""
    found = 0
    for i in range(len(doubles)):
        found |= doubles[i] >> np.uint8(actions[i])
    return found & 1 != 0
