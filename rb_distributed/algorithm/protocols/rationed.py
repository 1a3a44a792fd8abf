"""`threshold` on an uplink that cannot carry every arm's report. It calls for about as many as get through.

The threshold is blurred: the chance to speak falls exponentially below it. The load then changes smoothly
with the threshold even where many arms have one index, so the coordinator can steer it. Room that is left
goes to news from arms that are known already. `congestion` in `scripts/bench/links.py` measures it.
"""

import math
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.network.settings import Network, best_load
from rb_distributed.algorithm.protocols.linked import LinkedArms, LinkedChannel
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.streams import SPEAKING, exponentials
from rb_distributed.limits import MAX_REWARD

_FULL = 0.9  # of the best load, which it aims for
_SPARE = 1.5  # claims that it wants to know for each turn
_BLURS_IN_EXCESS = 6  # the mean by which claims exceed the threshold
_BLURS_THAT_COUNT = 3  # how far below the threshold a claim is still of use
_FORGETTING = 0.1  # of the blur, in a step
_FINEST_BLUR = 1e-6  # of the rewards' span


class RationedArms(LinkedArms):
    def __init__(self, arms: ArmSide[ArmsEnd], network: Network) -> None:
        super().__init__(arms, network)
        setup = arms.setup
        self.sign = -1.0 if setup.usual_action else 1.0
        delay = np.full(setup.arms.total, network.delay)[setup.arms.numbers]
        self._patience = delay + math.ceil(network.jitter) + 1  # after which a report may have been lost
        self._least_rate = best_load(network) / setup.arms.total / 3
        self._numbers = read_only(setup.arms.numbers)

    def hear(self, broadcast: Array) -> None:
        self.threshold, self.blur, self.rate = broadcast

    def speaks(self, indices: Array) -> Array:
        setup = self.arms.setup
        luck = exponentials(setup.method.seed, SPEAKING, self._numbers, self.arms.step)
        has_room = luck * (1 - self.rate) < self.rate
        if self.threshold == -np.inf:  # the coordinator has heard nobody yet, and takes a sample
            return np.asarray(has_room)
        claims = self.sign * indices
        of_use = self.threshold - _BLURS_THAT_COUNT * self.blur
        has_spoken = self.spoke_at > 0
        is_known = has_spoken & ~self.acted_since & (self.sign * self.last_sent >= of_use)
        is_overdue = self.arms.step - self.spoke_at >= self._patience
        calls = (claims >= self.threshold - luck * self.blur) & (is_overdue | ~is_known) & ~self.ended
        withdraws = is_known & (claims < of_use)
        has_changed = (indices != self.last_sent) | ~has_spoken
        has_news = has_changed & (is_known | self.ended)
        if setup.at_most:  # the coordinator then acts only on arms that it knows to gain by that
            has_news |= self.acted_since
            calls |= (indices > 0) & ~is_known & (luck < self._least_rate)
        return np.asarray(calls | withdraws | (has_news & has_room))


class RationedChannel(LinkedChannel):
    """It senses how many reports were sent, as a receiver senses that its queue overflows."""

    saved: ClassVar[tuple[str, ...]] = "cut", "blur", "rate"

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts, network: Network) -> None:
        super().__init__(setup, link, counts, network)
        arms = setup.arms.total
        self._turns = arms - setup.budget if self.usual_action else setup.budget
        self._sign = -1.0 if self.usual_action else 1.0
        self._lowest = 0.0 if setup.at_most and not self.usual_action else -np.inf
        self._scale = float(setup.arms.fine_spans.max()) or 1.0
        self._pace = 1 / (self.least_delay + 1)  # as what it does shows only after the delay
        self._load = _FULL * best_load(network)
        self._wanted = max(_SPARE * self._turns + 1, self._load)
        self.cut = -np.inf
        self.blur = 0.0
        self.rate = min(self._load / arms, 1.0)  # about the share of the arms with news that speak

    def broadcast(self) -> Array:
        return np.array([self.cut, self.blur, self.rate])

    def commanded(self, rarer: Array) -> Array:
        return rarer

    def is_spent(self, scores: Array) -> Array:
        """An arm that was heard far below the threshold has no better claim than those that keep silent."""
        is_low = (self.made_at > 0) & (self._sign * scores < self.cut - _BLURS_THAT_COUNT * self.blur)
        return np.asarray(super().is_spent(scores) | is_low)

    def listen(self, step: int) -> None:
        made_before = self.made_at.copy()
        super().listen(step)
        claims = self._sign * self.heard
        arrived = claims[(self.made_at > made_before) & (np.abs(claims) < MAX_REWARD)]
        before = self.broadcast()
        if self.cut == -np.inf:
            self._begin(arrived)
        else:
            is_fresh = (self.made_at > 0) & ~self.turns.since(self.made_at)
            known = np.count_nonzero(is_fresh & (claims >= self.cut - _BLURS_THAT_COUNT * self.blur))
            self._steer(arrived, int(known), self.uplink.load(step - self.least_delay))
        if (self.broadcast() != before).any():
            self.counts.add_broadcast(numbers=len(before))

    def _begin(self, sample: Array) -> None:
        """From a sample of all arms, so high that the uplink would hold even if they all tied."""
        if len(sample):
            share = min(self._load / len(self.heard), 1.0)
            self.blur = (float(sample.std()) or self._scale / 20) / _BLURS_IN_EXCESS
            caution = self.blur * int(1 / share).bit_length() * 0.7  # about log(1 / share)
            self.cut = float(np.quantile(sample, 1 - share, method="lower")) + caution
            self.rate = 0.0

    def _steer(self, arrived: Array, known: int, load: int) -> None:
        crowding = _excess(load, self._load)
        shortage = _excess(self._turns, known) if self.cut > self._lowest else -np.inf
        self.rate = min(max(self.rate - self._pace * max(crowding, shortage) / 2, 0.0), 1.0)
        # News gives way first. Too few known claims lower the threshold only as far as there is room.
        pressure = max(_excess(known, self._wanted), min(crowding, 0) if self.rate else 2 * crowding, -1)
        if len(arrived):
            excess = (arrived - self.cut).clip(0, 100 * self.blur).mean()
            self.blur += _FORGETTING * self._pace * (excess / _BLURS_IN_EXCESS - self.blur)
        is_stuck = pressure < -0.5 and not len(arrived) and self.cut > self._lowest
        if is_stuck or crowding > 0.5:
            self.blur *= 1 + _FORGETTING * self._pace * max(crowding, 1)
        self.blur = min(max(self.blur, _FINEST_BLUR * self._scale), MAX_REWARD)
        self.cut = max(self.cut + self._pace * self.blur * pressure, self._lowest)


def _excess(count: float, aim: float) -> float:
    """Near the logarithm of their ratio, but with the same bits on every machine."""
    return min((count - aim) / math.sqrt((count + 1) * (aim + 1)), 4.0)
