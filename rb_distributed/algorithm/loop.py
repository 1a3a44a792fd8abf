"""The loop over the steps, line 3 of Algorithm 1, with the refits of a pooled prior between them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import NEVER, later_episodes
from rb_distributed.algorithm.policies.policy import Seat
from rb_distributed.algorithm.rb_tsde import CoordinatorSide
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.ends import Channel
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


class Stretch(NamedTuple):
    """Consecutive steps: the reward of each and what, if anything, started an episode there."""

    rewards: Array
    triggers: Array
    digest: str


class Steps(NamedTuple):
    """What one round trip played, with an entry for each step."""

    points: list[int]
    triggers: bytes


class RoundTrips(Saved, ABC):
    """How a protocol gets steps played. Most play `OneStepEach`, and the others many steps in one."""

    @abstractmethod
    def open(self, step: int) -> None:
        """At the start, or after a restore."""

    def has_room(self, under_way: int) -> bool:
        """Whether another may start while so many are under way."""
        return not under_way

    @abstractmethod
    def start(self, side: CoordinatorSide, most: int) -> Callable[[], Steps]:
        """Start one of at most so many steps, and move the clock on. What it returns waits for them."""


class OneStepEach(RoundTrips):
    saved = ("channel",)

    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    def open(self, step: int) -> None:
        self.channel.open(step)

    def has_room(self, under_way: int) -> bool:
        return under_way <= self.channel.ahead

    def start(self, side: CoordinatorSide, most: int) -> Callable[[], Steps]:
        trigger = bytes([side.clock.trigger])
        wait = side.step(self.channel, self.channel.setup.budget)
        return lambda: Steps([wait().points], trigger)


MakeRoundTrips = Callable[[Setup, Link, LinkCounts], RoundTrips]


class SimulationCoordinator(Coordinator):
    saved = "side", "prior", "link_counts", "round_trips"

    def __init__(self, setup: Setup, link: Link, make_round_trips: MakeRoundTrips) -> None:
        self.setup = setup
        self.link = link
        self.link_counts = LinkCounts()
        self.side = CoordinatorSide(Seat(setup, link, setup.selector(setup.budget), self.link_counts))
        self.prior = PooledPrior(setup, link)
        self.round_trips = make_round_trips(setup, link, self.link_counts)
        self._is_open = False
        self._under_way: deque[Callable[[], Steps]] = deque()
        self._left_running: float | None = None  # when the last order ended, if the blocks went on

    def rehearse(self) -> None:
        self.advance(math.inf)

    def advance(self, seconds: float, until: int = NEVER, goes_on: bool = False) -> Stretch:
        """Play to the horizon or step `until`, or for about `seconds`.

        On return no message is under way, unless the caller says that the run `goes_on` at once.
        """
        started = now = self._left_running or perf_counter()
        timing = self.link.timing
        end = min(self.setup.horizon, until) + 1
        self._open()
        points: list[int] = []
        triggers = bytearray()
        while True:
            has_time = not points or now - started < seconds
            if has_time:
                self._start_round_trips(end)
            if not self._under_way or (goes_on and not has_time):
                break
            steps = self._under_way.popleft()()
            points += steps.points
            triggers += steps.triggers
            before = now
            now = perf_counter()
            timing.add_steps(len(steps.points), now - before)
        now = perf_counter()
        timing.loop += now - started
        self._left_running = now if self._under_way else None
        if self.setup.method.doubling == "global":  # otherwise each arm can keep the clock by itself
            self.link_counts.broadcasts += later_episodes(triggers)
        rewards = np.array(points, float) * self.setup.reward_unit
        return Stretch(rewards, np.array(triggers, np.uint8), self.side.digest.hex())

    def _open(self) -> None:
        if not self._is_open:
            self.prior.send()
            self.round_trips.open(self.side.clock.step)
            self._is_open = True

    def _start_round_trips(self, end: int) -> None:
        """As many as there is room for, up to step `end`. A refit waits until none is under way."""
        clock = self.side.clock
        if self.prior.next_refit <= clock.step < end and not self._under_way:
            self.prior.refit_at(clock.step)
            self.link_counts.add_refit(self.setup.arms.total, self.setup.arms.prior)
            self.link_counts.add_survey(self.prior.surveyor.numbers_sent)
        stop = min(end, self.prior.next_refit)
        while clock.step < stop and self.round_trips.has_room(len(self._under_way)):
            self._under_way.append(self.round_trips.start(self.side, stop - clock.step))


@dataclass
class Advance:
    """The one order that a simulation gives its engine."""

    seconds: float
    until: int = NEVER
    goes_on: bool = False

    def __call__(self, coordinator: SimulationCoordinator) -> Stretch:
        return coordinator.advance(self.seconds, self.until, self.goes_on)
