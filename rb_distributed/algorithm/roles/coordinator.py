"""What the coordinator of every protocol builds on: the episode clock, the pooled prior and the loop."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import NEVER, EpisodeClock, later_episodes
from rb_distributed.algorithm.learning.priors import pooling
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link, Reply, Request, Served
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.timing import Timing
from rb_distributed.common.numerics.arrays import Array, fill_from

NO_DECISIONS = hashlib.sha256().digest()


class Coordinator(ABC):
    """What simulations and the live scheduler share."""

    def __init__(self, setup: Setup, link: Link) -> None:
        self.setup = setup
        self.link = link
        self.method = setup.method
        self.clock = EpisodeClock.starting(self.method.kind.has_posterior)
        self.prior = PooledPrior(setup)
        self.next_refit = pooling.FIRST_REFIT if self.method.pooled else NEVER
        self.digest = NO_DECISIONS
        self.timing = Timing()
        self._opened = False

    def open(self) -> None:
        """Before the first request since a start or a restore, bring the blocks up to date."""
        if not self._opened:
            self.prior.send(self.link)
            self.begin()
            self._opened = True

    @abstractmethod
    def begin(self) -> None:
        """Send Open, and keep what the blocks offer."""

    @abstractmethod
    def rehearse(self) -> None:
        """Go through a few steps, so that their kernels are compiled or loaded."""

    def ask_all(self, request: Request[Served, Reply]) -> list[Reply]:
        return self.link.exchange([request] * self.setup.blocks)

    def tick(self, steps: int, doubled: bool) -> bool:
        """Advance the clock, and tell whether the next step starts an episode for all arms."""
        return self.clock.advance(steps, doubled and self.method.doubling == "global")

    def refit_prior(self) -> None:
        self.prior.refit(self.link, self.timing)
        self.next_refit = pooling.next_refit(self.clock.step)

    def arrays(self) -> dict[str, Array]:
        counters = np.array([*astuple(self.clock), self.next_refit])
        return {"counters": counters, "digest": np.frombuffer(self.digest, np.uint8), **self.prior.arrays()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        *clock, self.next_refit = saved["counters"].tolist()
        self.clock = EpisodeClock(*clock)
        self.digest = saved["digest"].tobytes()
        self.prior.restore(saved)


class Stretch(NamedTuple):
    """Consecutive steps: the reward of each and what, if anything, started an episode there."""

    rewards: Array
    triggers: Array
    digest: str


class Steps(NamedTuple):
    """What one round trip played. Without `triggers`, the coordinator's own clock tells them."""

    points: list[int]
    triggers: bytes = b""


class SimulationCoordinator(Coordinator):
    """Runs the loop over the steps, line 3 of Algorithm 1. A subclass plays them."""

    def __init__(self, setup: Setup, link: Link) -> None:
        super().__init__(setup, link)
        self.link_counts = LinkCounts()
        self._left_running: float | None = None  # when the last order ended, if the blocks went on

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.link_counts.arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self.link_counts = LinkCounts.saved_in(saved, self.setup.arms.total, self.clock.step - 1)

    def refit_prior(self) -> None:
        super().refit_prior()
        self.link_counts.add_refit(self.setup.arms.total, self.setup.arms.prior)
        self.link_counts.add_survey(self.prior.surveyor.numbers_sent)

    def count_steps(self, steps: int) -> None:
        """Remote arms would each have to speak and be told, unless the protocol has arms that stay silent."""
        self.link_counts.add_full_steps(self.setup.arms.total, steps)

    @abstractmethod
    def play(self, most: int) -> Steps:
        """Play at most so many steps in one round trip, and bring `clock` and `digest` up to date."""

    @property
    def is_under_way(self) -> bool:
        """Whether the blocks have steps that `clock` does not show yet. `play(0)` takes some in."""
        return False

    def rehearse(self) -> None:
        self.advance(math.inf)

    def advance(self, seconds: float, until: int = NEVER, goes_on: bool = False) -> Stretch:
        """Play to the horizon or step `until`, or for about `seconds`.

        On return no message is under way, unless the caller says that the run `goes_on` at once.
        """
        started = now = self._left_running or perf_counter()
        clock = self.clock
        first = self.clock.step
        end = min(self.setup.horizon, until) + 1
        self.open()
        points: list[int] = []
        triggers = bytearray()
        while clock.step < end:
            has_time = clock.step == first or now - started < seconds
            if not has_time and (goes_on or not self.is_under_way):
                break
            if clock.step >= self.next_refit:
                self.refit_prior()
            trigger = clock.trigger
            earned, told = self.play(min(end, self.next_refit) - clock.step if has_time else 0)
            points += earned
            triggers += told or trigger.to_bytes(len(earned), "little")
            before = now
            now = perf_counter()
            self.timing.add_steps(len(earned), now - before)
        now = perf_counter()
        self.timing.loop += now - started
        self._left_running = now if self.is_under_way else None
        self.count_steps(len(points))
        if self.method.doubling == "global":  # otherwise each arm can keep the episodes' clock by itself
            self.link_counts.broadcasts += later_episodes(triggers)
        rewards = np.array(points, float) * self.setup.reward_unit
        return Stretch(rewards, np.array(triggers, np.uint8), self.digest.hex())


class SelectingCoordinator(SimulationCoordinator):
    """One that selects among all arms, and so keeps the rules' clocks."""

    def __init__(self, setup: Setup, link: Link) -> None:
        super().__init__(setup, link)
        self.selector = setup.selector(setup.budget)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.selector.arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        fill_from(saved, self.selector.arrays())


@dataclass
class Advance:
    """The one order that a simulation gives its engine."""

    seconds: float
    until: int = NEVER
    goes_on: bool = False

    def __call__(self, coordinator: SimulationCoordinator) -> Stretch:
        return coordinator.advance(self.seconds, self.until, self.goes_on)


def chained(digest: bytes, actions: Array) -> bytes:
    """The digest of the decisions after L more steps, (L, n). It is a chain, so that it can be resumed."""
    bits = np.packbits(actions, axis=1).tobytes()
    size = (actions.shape[1] + 7) // 8
    for start in range(0, len(bits), size):
        digest = hashlib.sha256(digest + bits[start : start + size]).digest()
    return digest
