"""A policy has a side at the arms, which makes offers, and one at the coordinator, which chooses by them.

How offers and actions travel is the protocol's matter.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeVar

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.roles.links import NUMBER_BITS, LinkCounts
from rb_distributed.algorithm.roles.messages import (
    Floats,
    Link,
    Message,
    Offered,
    OfferedAtCosts,
    Offers,
    Reply,
    Request,
    Served,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.algorithm.traits import Traits
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem


@dataclass
class BidReport(OfferedAtCosts):
    offers: Floats


class Offering(Saved, ABC):
    """The side of one block's arms."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    @abstractmethod
    def offer(self, step: int, states: Array) -> tuple[Array, Array]:
        """Each arm's offer in the states that it can see, and the bits of `Offered.doubles`."""

    def is_ready(self, step: int) -> bool:
        """Whether it can offer without conferring first."""
        return True

    def end_episode(self) -> None:
        self.learner.end_episode()


OwnOffering = TypeVar("OwnOffering", bound=Offering)


class OfferingBlock(Protocol[OwnOffering]):
    """A block, as the policy's own requests see it."""

    offering: OwnOffering
    states: Array
    step: int
    stopwatch: Stopwatch


class Seat(NamedTuple):
    """What a coordinator's side works with."""

    setup: Setup
    link: Link
    selector: Selector  # takes the highest of any scores, as far as the rules allow
    counts: LinkCounts


class Choosing(Saved, ABC):
    """The coordinator's side."""

    def __init__(self, seat: Seat) -> None:
        self.setup, self.link, self.selector, self.counts = seat

    def confer(self, clock: EpisodeClock) -> bool:
        """Before each step, make whatever round trips it needs. Tells whether the offers waited for them."""
        return False

    @abstractmethod
    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        """An action for each offer."""

    def ask_all(self, request: Request[Served, Reply]) -> list[Reply]:
        return self.link.exchange([request] * self.setup.blocks)


@dataclass(frozen=True)
class Policy(ABC):
    """A subclass with settings is a frozen dataclass, with them as its fields."""

    name: ClassVar[str]
    report: ClassVar[type[Offered]]  # the message that holds a block's offers
    report_at_costs: ClassVar[type[OfferedAtCosts]] = BidReport
    messages: ClassVar[tuple[type[Message], ...]] = ()  # of its own round trips
    confers: ClassVar[bool] = False  # offers wait for those, at each episode at least
    needs: ClassVar[Traits] = ()
    gives: ClassVar[Traits] = ()

    @abstractmethod
    def offering(self, setup: Setup) -> Offering: ...

    @abstractmethod
    def choosing(self, seat: Seat) -> Choosing: ...

    def reports_and_bits(self, offers: Array, actions: int) -> tuple[int, int]:
        """What these offers take on the arms' own links."""
        return len(offers), offers.size * NUMBER_BITS

    def bytes_per_arm(self, width: int, method: Method) -> int:
        """What it keeps beyond the learner."""
        return 0

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise InputError if the problem is past a limit of its own."""
