"""A policy has a side at the arms, which makes offers, and one at the coordinator, which chooses by them.

How offers and actions travel is the protocol's matter.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.roles.messages import Link, Message, Offered, Offers
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.algorithm.traits import Traits
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem


class Offering(Saved, ABC):
    """The side of one block's arms."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    @abstractmethod
    def offer(self, states: Array) -> tuple[Array, Array]:
        """Each arm's offer in the states that it can see, and the bits of `Offered.doubles`."""


class Choosing(Saved, ABC):
    """The coordinator's side. `selector` takes the highest of any scores, as far as the rules allow."""

    def __init__(self, setup: Setup, link: Link, selector: Selector) -> None:
        self.setup = setup
        self.link = link
        self.selector = selector

    def confer(self, clock: EpisodeClock) -> None:
        """Before each step, make whatever round trips of its own it needs."""

    @abstractmethod
    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        """An action for each offer."""


@dataclass(frozen=True)
class Policy(ABC):
    """A subclass with settings is a frozen dataclass, with them as its fields."""

    name: ClassVar[str]
    report: ClassVar[type[Offered]]  # the message that holds a block's offers
    messages: ClassVar[tuple[type[Message], ...]] = ()  # of its own round trips
    needs: ClassVar[Traits] = ()
    gives: ClassVar[Traits] = ()

    @abstractmethod
    def offering(self, setup: Setup, learner: Learner) -> Offering: ...

    @abstractmethod
    def choosing(self, setup: Setup, link: Link, selector: Selector) -> Choosing: ...

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise InputError if the problem is past a limit of its own."""
