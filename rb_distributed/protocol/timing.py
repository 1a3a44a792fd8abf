"""Where the loop's time goes, in memory that does not grow with the horizon."""

import math
from collections import Counter
from dataclasses import dataclass, field

_BINS_PER_DOUBLING = 32


@dataclass
class Timing:
    """Seconds on the critical path, and a histogram of step latencies with bins 2% wide."""

    loop: float = 0.0
    sampling: float = 0.0
    stepping: float = 0.0
    selection: float = 0.0
    latencies: Counter[int] = field(default_factory=Counter)

    def add_steps(self, steps: int, seconds: float) -> None:
        self.latencies[round(math.log2(seconds / steps + 1e-9) * _BINS_PER_DOUBLING)] += steps

    def add(self, other: "Timing") -> None:
        self.loop += other.loop
        self.sampling += other.sampling
        self.stepping += other.stepping
        self.selection += other.selection
        self.latencies.update(other.latencies)

    def latency(self, quantile: float) -> float:
        remaining = quantile * self.latencies.total()
        for latency_bin, steps in sorted(self.latencies.items()):
            remaining -= steps
            if remaining <= 0:
                return 2 ** (latency_bin / _BINS_PER_DOUBLING)
        return 0.0
