"""From what simulators return to arrays of states and rewards.

A trivial simulator's step takes no longer than converting its answer would, so all arms' answers are
converted at once. Only if that fails are they looked at one by one.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.limits import MAX_SIMULATOR_REWARD
from rb_distributed.problem.group import Group
from rb_distributed.problem.numbers import as_array, is_array_like
from rb_distributed.problem.state_names import spelled_alike, spelling_among

_NAMES_SHOWN = 8
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
_UNPACKABLE = struct.error, TypeError, ValueError, OverflowError


class AnswerError(Exception):
    """The simulator at `position` in its block has returned something that cannot be used."""

    def __init__(self, position: int, complaint: str) -> None:
        super().__init__(complaint)
        self.position = position


@dataclass(frozen=True)
class StateNames:
    """A group's states. A number is a state's position, unless the names are other numbers."""

    names: tuple[str, ...]
    numbers: dict[object, int]  # by the usual spellings
    are_positions: bool  # whether the number s stands for the s-th state
    has_words: bool  # whether any name is no number
    final_rewards: dict[int, float]  # what an arm earns while it rests in each final state

    @classmethod
    def of(cls, group: Group, passive_rewards: Array) -> Self:
        names = group.state_names
        positions = {state: state for state in range(group.size)}
        numbered = {
            number: state for state, name in enumerate(names) if (number := _number_in(name)) is not None
        }
        if numbered.items() <= positions.items():  # as in 0, 1, 2, "3+"
            numbered = dict(positions.items())
        numbers: dict[object, int] = dict(numbered.items())
        for state, name in enumerate(names):
            numbers |= dict.fromkeys([name, spelled_alike(name)], state)
        final_rewards = {state: float(passive_rewards[state]) for state in group.final_numbers}
        has_words = None in map(_number_in, names)
        return cls(names, numbers, numbered == positions, has_words, final_rewards)

    def within(self, space: range | None) -> Self:
        """For a simulator that declares these observations. They number states that are not other numbers."""
        if not (space and self.are_positions and len(space) == len(self.names) and space.start):
            return self
        spellings: dict[object, int] = {name: s for name, s in self.numbers.items() if isinstance(name, str)}
        numbered: dict[object, int] = {observation: state for state, observation in enumerate(space)}
        return replace(self, numbers=spellings | numbered, are_positions=False)

    def find(self, observation: object) -> int | None:
        value = observation
        if is_array_like(value):
            try:
                array = as_array(value)
            except ValueError:
                return None
            value = array.flat[0] if array.size == 1 and not spelling_among(array, self.numbers) else array
        is_number = isinstance(value, float | int | np.number | np.bool_)
        if is_number and not isinstance(value, Enum) and value in self.numbers:
            return self.numbers[value]
        if spelling := spelling_among(value, self.numbers):
            return self.numbers[spelling]
        return self.numbers.get(value) if is_number else None

    def listed(self) -> str:
        if self.names == tuple(map(str, range(len(self.names)))):
            return f"0 to {len(self.names) - 1}"
        return ", ".join(self.names[:_NAMES_SHOWN]) + (", …" if len(self.names) > _NAMES_SHOWN else "")


class Reader:
    """Of the answers of one block's arms, each with the states of its group."""

    def __init__(self, states: list[StateNames]) -> None:
        self.names = states
        self._numbers = [own.numbers for own in states]
        self._sizes = np.array([len(own.names) if own.are_positions else 0 for own in states], np.int16)
        self._has_words = any(own.has_words for own in states)

    def states(self, observations: list[Any]) -> Array:
        # An IntEnum's member would pass for a position, though its name may be another state's.
        if self._has_words and any(issubclass(kind, Enum) for kind in set(map(type, observations))):
            return self._one_by_one(observations)
        with suppress(*_UNPACKABLE):  # all are numbers below 256, which a bytearray takes fastest
            states = np.frombuffer(bytearray(observations), np.uint8).astype(np.int16)
            if (states < self._sizes).all():
                return states
        with suppress(*_UNPACKABLE):  # all are spelled as usual
            return _packed(list(map(dict.get, self._numbers, observations)), np.int16)
        return self._one_by_one(observations)

    def rewards(self, rewards: list[Any]) -> Array:
        try:
            earned = _packed(rewards, np.float64)
        except _UNPACKABLE:
            earned = np.array(list(map(_as_number, rewards)))
        is_usable = np.abs(earned) <= MAX_SIMULATOR_REWARD
        if not is_usable.all():
            position = int(is_usable.argmin())
            raise AnswerError(
                position,
                f"returned the reward {rewards[position]!r:.80}, which is not a finite number within "
                f"±{MAX_SIMULATOR_REWARD:g}",
            )
        return earned

    def _one_by_one(self, observations: list[Any]) -> Array:
        return np.array([self.state(*numbered) for numbered in enumerate(observations)], np.int16)

    def state(self, position: int, observation: object) -> int:
        own = self.names[position]
        if (state := own.find(observation)) is None:
            complaint = f"returned the state {observation!r:.80}, but the problem's are {own.listed()}"
            raise AnswerError(position, complaint)
        return state


def discrete(space: Any) -> range | None:
    """The members of one of Gymnasium's `Discrete` spaces, and None for anything else."""
    if getattr(space, "shape", None) != () or not hasattr(space, "n"):
        return None
    start = int(getattr(space, "start", 0))
    return range(start, start + int(space.n))


def _number_in(name: str) -> float | None:
    return float(name) if _NUMBER.fullmatch(name) else None


def _packed(values: list[Any], kind: type[np.int16 | np.float64]) -> Array:
    """Three times as fast as NumPy, which would also take text for a number and 1.5 for a state."""
    packed = np.empty(len(values), kind)
    struct.pack_into(f"{len(values)}{packed.dtype.char}", packed.data, 0, *values)
    return packed


def _as_number(reward: object) -> float:
    """NaN for what is no number."""
    try:
        return float(_packed([np.asarray(reward).item()], np.float64)[0])
    except _UNPACKABLE:
        return float("nan")
