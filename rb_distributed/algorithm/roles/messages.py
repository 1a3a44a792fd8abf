"""What a message is. Each protocol defines its own in its file, as dataclasses.

A field is an `int`, a `bool` or one of the flat arrays below. In all messages, `step` is the step that a
request is about, `new_episode` tells whether the step after it starts an episode, and `points` is a block's
reward in the last step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from rb_distributed.algorithm.roles.timing import Timing
from rb_distributed.common.numerics.arrays import Array

Bits = Annotated[Array, np.bool_]  # packed eight to a byte on the wire
Bytes = Annotated[Array, np.uint8]
States = Annotated[Array, np.int16]
Counts = Annotated[Array, np.int32]
Integers = Annotated[Array, np.int64]
Floats = Annotated[Array, np.float64]


class Message:
    """Its class's name stands for it in `Communication.by_kind`."""


Served = TypeVar("Served")
Reply = TypeVar("Reply", bound=Message)


class Request(Message, ABC, Generic[Served, Reply]):
    """What the coordinator asks of a block. It gets exactly one reply."""

    @abstractmethod
    def serve(self, block: Served) -> Message:
        """Runs where the block is, and returns a `Reply`."""


@dataclass
class Done(Message):
    """A reply with nothing to say."""


@dataclass
class Earned(Message):
    """What a block says in place of its report, if its offers must wait until the policy has conferred."""

    points: int


@dataclass
class Offered(Message):
    """A block's report in the paper's protocol. A policy's subclass gives the offers their type."""

    points: int
    doubles: Bytes  # under global doubling, for each arm: bit a is set if action a would double a count
    offers: Array


@dataclass
class OfferedAtCosts(Offered):
    """Where actions have costs. With more than 8 actions, `doubles` has two bytes an arm."""

    states: States  # empty unless costs go by them


def bits_per_action(actions: int) -> int:
    return (actions - 1).bit_length()


def as_bits(actions: Array, count: int) -> Array:
    """Of the numbers of `count` actions: every arm's lowest bit, then every arm's next, and so on."""
    if count == 2:
        return actions
    return np.concatenate([actions & (1 << bit) > 0 for bit in range(bits_per_action(count))])


def from_bits(bits: Array, count: int) -> Array:
    """Undoes `as_bits`."""
    if count == 2:
        return bits
    planes = bits.view(np.uint8).reshape(bits_per_action(count), -1)
    return reduce(np.add, (plane * (1 << bit) for bit, plane in enumerate(planes)))


class Offers(NamedTuple):
    """What the coordinator chooses by: every arm's offer, or only those of the arms with these numbers."""

    values: Array
    arms: Array | None = None
    acting_anyway: int = 0  # of the others
    states: Array | None = None  # where costs go by them; MISSING for one that may have changed


class Outcome(NamedTuple):
    """What all arms earned together in a step, and what each really did."""

    points: int
    actions: Array


class Link(Protocol):
    """The coordinator's way to the blocks of arms."""

    @property
    def timing(self) -> Timing:
        """Where the coordinator notes what its time goes on."""

    def exchange(self, requests: Sequence[Request[Served, Reply]]) -> list[Reply]:
        """One round trip: request b goes to block b, and the replies come back in the same order."""

    def post(self, requests: Sequence[Request[Served, Reply]]) -> Callable[[], list[Reply]]:
        """As `exchange`, but the replies are fetched later, and in the order of the requests."""
