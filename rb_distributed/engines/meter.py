"""The meter: the bytes of each frame as handed to the transport, and the time on the critical path."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rb_distributed.algorithm.roles.messages import Message
from rb_distributed.algorithm.roles.timing import Timing

Busy = tuple[float, ...]
"""An actor's seconds of sampling and of stepping in one round trip."""


@dataclass
class Meter:
    """Traffic by (direction, kind of message), and time."""

    round_trips: int = 0
    messages: Counter[tuple[str, str]] = field(default_factory=Counter)
    payload_bytes: Counter[tuple[str, str]] = field(default_factory=Counter)
    timing: Timing = field(default_factory=Timing)

    def count(self, direction: str, message: Message, sizes: list[int]) -> None:
        key = direction, type(message).__name__
        self.messages[key] += len(sizes)
        self.payload_bytes[key] += sum(sizes)

    def charge(self, busy: list[Busy]) -> None:
        for sampling, stepping in busy:
            self.timing.seconds["sampling"] += sampling
            self.timing.seconds["stepping"] += stepping

    def add(self, other: "Meter") -> None:
        self.round_trips += other.round_trips
        self.messages.update(other.messages)
        self.payload_bytes.update(other.payload_bytes)
        self.timing.add(other.timing)


class CriticalPath:
    """What actors that work at the same time cost: as much as the busiest."""

    def __init__(self, actors: int) -> None:
        self._totals = np.zeros((actors, 2))  # of each actor, since they last all waited for a request
        self._is_ahead = False

    def added_by(self, busy: list[Busy], more_under_way: bool) -> Busy:
        """The time to charge for a round trip. With several under way, the growth in the largest total."""
        if not (more_under_way or self._is_ahead):
            return max(busy, key=sum)
        before = self._totals[self._totals.sum(axis=1).argmax()].copy()
        self._totals += busy
        added = self._totals[self._totals.sum(axis=1).argmax()] - before
        self._is_ahead = more_under_way
        self._totals *= more_under_way
        return tuple(added.tolist())
