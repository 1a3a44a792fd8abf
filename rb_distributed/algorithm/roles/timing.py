"""Where the loop's time goes, in memory that does not grow with the horizon."""

import math
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

_BINS_PER_DOUBLING = 32

_CLOCK_OFFSET = time.time() - perf_counter()

Span = tuple[str, float, float]
"""A part of the work, with its start and end in seconds on this machine's clock."""


@dataclass
class Stopwatch:
    """Seconds by part of the work. While `spans` is a list, each unbroken piece is noted there too."""

    seconds: defaultdict[str, float] = field(default_factory=partial(defaultdict, float))
    spans: list[Span] | None = None

    def charge(self, part: str, started: float) -> float:
        """Put the time since `started` down to a part. Returns the time now."""
        now = perf_counter()
        self.seconds[part] += now - started
        if self.spans is not None:
            goes_on = self.spans and self.spans[-1][0] == part
            start = self.spans.pop()[1] if goes_on else started + _CLOCK_OFFSET
            self.spans.append((part, start, now + _CLOCK_OFFSET))
        return now


@dataclass
class Timing(Stopwatch):
    """Seconds on the critical path, and a histogram of step latencies with bins 2% wide."""

    loop: float = 0.0
    latencies: Counter[int] = field(default_factory=Counter)

    def add_steps(self, steps: int, seconds: float) -> None:
        self.latencies[round(math.log2(seconds / steps + 1e-9) * _BINS_PER_DOUBLING)] += steps

    def add(self, other: "Timing") -> None:
        self.loop += other.loop
        for part, seconds in other.seconds.items():
            self.seconds[part] += seconds
        self.latencies.update(other.latencies)

    def latency(self, quantile: float) -> float:
        remaining = quantile * self.latencies.total()
        for latency_bin, steps in sorted(self.latencies.items()):
            remaining -= steps
            if remaining <= 0:
                return 2 ** (latency_bin / _BINS_PER_DOUBLING)
        return 0.0
