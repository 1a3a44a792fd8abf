"""A protocol's two ends, as Algorithm 1 sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link, Message, Offers, Outcome
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


class ArmsEnd(Saved, ABC):
    """The end at one block."""

    @abstractmethod
    def report(self, points: int) -> Message:
        """What the block tells the coordinator before a step, with its reward in the last one."""


class Channel(Saved, ABC):
    """The coordinator's end, where each step takes a round trip. A step calls the last three methods."""

    ahead = 0  # the steps that can be decided before the replies to an earlier one are in

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts) -> None:
        self.setup = setup
        self.link = link
        self.counts = counts

    @abstractmethod
    def open(self, step: int) -> None:
        """Ask for the reports of this step, at the start or after a restore."""

    @abstractmethod
    def offers(self, step: int) -> Offers:
        """As far as the coordinator knows them."""

    @abstractmethod
    def assign(self, step: int, actions: Array) -> bool:
        """Take an action for each offer. Tells whether a count is known to double by the next step."""

    @abstractmethod
    def command(self, step: int, new_episode: bool) -> Callable[[], Outcome]:
        """Send the actions. What it returns waits for the next reports, and is called in the order sent."""
