"""Arms stay silent unless their index has changed and matters, and only the rarer action takes a command.

An arm's claim is its index, or the negative of that where resting is the rarer action. It reports a changed
claim if the new one, or the last one sent, reaches the coordinator's threshold. So the coordinator knows
every claim at or above that. If too few are there, it broadcasts a lower threshold and listens again; if far
too many, a higher one. This is top-k monitoring with filters (Babcock and Olston, 2003).

Where the uplink cannot carry every report, `rationed.py` takes over.
"""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.network.settings import Network, best_load, loses_reports
from rb_distributed.algorithm.protocols.linked import (
    BEYOND_ANY_INDEX,
    LinkedArms,
    LinkedChannel,
    LinkedProtocol,
)
from rb_distributed.algorithm.protocols.rationed import RationedArms, RationedChannel
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array

# How many claims should reach the threshold, as a multiple of those that get the rarer action, and a margin.
_AIM = 1.5, 3
_MOST = 2.5, 8
_LONGEST_STRIDE = 16  # after five lower thresholds in one step, all arms are asked
# By the steps since an arm had news, and then all over again.
_REPEATS = np.isin(np.arange(64), [0, 2, 8, 24])


class ThresholdArms(LinkedArms):
    saved = ("news_at",)

    def __init__(self, arms: ArmSide[ArmsEnd], network: Network) -> None:
        super().__init__(arms, network)
        setup = arms.setup
        self.sign = -1.0 if setup.usual_action else 1.0
        self.is_perfect = network == Network()
        self.may_be_unheard = loses_reports(network, setup.arms.total) or network.command_loss > 0
        self.threshold = -np.inf
        self.news_at = np.zeros(len(arms.states), np.int32)

    def hear(self, broadcast: Array) -> None:
        (self.threshold,) = broadcast

    def speaks(self, indices: Array) -> Array:
        matters = self.sign * indices >= self.threshold
        mattered = self.sign * self.last_sent >= self.threshold
        has_news = (self.spoke_at == 0) | ((indices != self.last_sent) & (matters | mattered))
        if not self.is_perfect:  # the coordinator passes such an arm over until it hears from it again
            has_news |= self.acted_since & ~self.ended
        if not self.may_be_unheard:
            return np.asarray(has_news)
        # Nothing is acknowledged, so an arm that matters says it again, less and less often.
        self.news_at[has_news.nonzero()] = self.arms.step
        is_due = _REPEATS.take((self.arms.step - self.news_at) & (len(_REPEATS) - 1))  # a power of two
        return np.asarray(has_news | (matters & is_due))


class ThresholdChannel(LinkedChannel):
    saved = ("threshold",)

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts, network: Network) -> None:
        super().__init__(setup, link, counts, network)
        self.sign = -1.0 if self.usual_action else 1.0
        self.wanted = setup.arms.total - setup.budget if self.usual_action else setup.budget
        self.threshold = -np.inf
        # Under "at-most" no index of zero or less is acted on. Those need no ranking, but must be known.
        self.lowest = 0.0 if setup.at_most and not self.usual_action else -np.inf
        self.highest = 0.0 if setup.at_most and self.usual_action else np.inf
        if any(setup.rules):  # an arm of any rank may be due
            self.lowest = self.highest = -np.inf

    def broadcast(self) -> Array:
        return np.array([self.threshold])

    def commanded(self, rarer: Array) -> Array:
        return rarer

    def listen(self, step: int) -> None:
        super().listen(step)
        stride = 1.0
        while self._lower(claims := self._claims(step), stride) and not self.least_delay:
            self.open(step)
            super().listen(step)
            stride *= 2
        known = claims[claims >= self.threshold]
        if len(known) > self._so_many(_MOST):
            self._move_to(_at_rank(known, self._so_many(_AIM)))

    def _claims(self, step: int) -> Array:
        """As far as they are known. Those at the back of the line have none."""
        claims = self.sign * self.scores(step)
        claims[claims <= -BEYOND_ANY_INDEX] = -np.inf
        if not (self.is_perfect or self.usual_action):
            claims[self.turns.since(self.made_at)] = -np.inf
        return claims

    def _lower(self, claims: Array, stride: float) -> bool:
        """If too few claims reach the threshold. Those below it are old, so it feels its way down."""
        threshold = self.threshold
        known = claims[claims >= threshold]
        if len(known) >= self.wanted:
            return False
        if stride > _LONGEST_STRIDE or _at_rank(claims, self.wanted) == -np.inf:
            return self._move_to(-np.inf)
        enough = _at_rank(claims, self._so_many(_AIM))
        above = known[(known > threshold) & (known < np.inf)]
        cautious = threshold - stride * (np.median(above) - threshold) / 2 if len(above) else -np.inf
        return self._move_to(max(enough, min(cautious, np.nextafter(threshold, -np.inf))))

    def _move_to(self, threshold: float) -> bool:
        threshold = min(max(threshold, self.lowest), self.highest)
        if threshold == self.threshold:
            return False
        self.threshold = threshold
        self.counts.add_broadcast(numbers=1)
        return True

    def _so_many(self, measure: tuple[float, int]) -> int:
        multiple, margin = measure
        return int(multiple * self.wanted) + margin


def _at_rank(claims: Array, rank: int) -> float:
    """The claim that so many reach. With many ties, sorting is faster than partitioning."""
    return float(np.sort(claims)[-rank]) if rank <= len(claims) else -np.inf


@dataclass(frozen=True)
class Threshold(LinkedProtocol):
    name = "threshold"

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return (RationedArms if self._is_rationed(arms.setup) else ThresholdArms)(arms, self.network)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        channel = RationedChannel if self._is_rationed(setup) else ThresholdChannel
        return OneStepEach(channel(setup, link, counts, self.network))

    def _is_rationed(self, setup: Setup) -> bool:
        return self.network.slots is not None or best_load(self.network) < setup.arms.total
