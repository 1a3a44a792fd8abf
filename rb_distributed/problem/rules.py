"""A programme's rules, and the arithmetic of whether they can be kept."""

import hashlib
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array


def interval_of(arms: int, budget: int) -> int:
    """The periods between an arm's turns at fixed intervals."""
    return max(round(arms / max(budget, 1)), 1)


class Rules(NamedTuple):
    """Zero stands for no such rule."""

    cooldown: int
    max_wait: int
    control_share: float

    def contradiction(self) -> str | None:
        if 0 < self.max_wait <= self.cooldown:
            return (
                f"max_wait: {self.max_wait} cannot be kept with cooldown {self.cooldown}, under which an arm "
                f"is selected at most once in {self.cooldown} + 1 periods"
            )
        return None

    def shortage(self, arms: int, budget: int) -> str | None:
        """Why so many arms, controls apart, cannot all have their turn, if they cannot."""
        if not self.max_wait or arms <= budget * self.max_wait:
            return None
        wait = f", or a max_wait of {math.ceil(arms / budget):,}" if budget else ""
        return (
            f"max_wait: {arms:,} arms cannot each be selected in {self.max_wait} periods, as a budget of "
            f"{budget:,} × {self.max_wait} periods = {budget * self.max_wait:,} turns; that needs a budget "
            f"of {math.ceil(arms / self.max_wait):,}{wait}"
        )

    def surplus(self, arms: int, budget: float) -> str | None:
        """Why some of the budget will go unused, if it will."""
        if not any(self) or arms >= budget * (self.cooldown + 1):
            return None
        return (
            f"the rules leave some of the budget unused: {budget:,.9g} × (cooldown {self.cooldown} + 1) = "
            f"{budget * (self.cooldown + 1):,.12g} arms are needed to fill it, and {arms:,} can be selected"
        )

    def selectable(self, seed: int, arms: int) -> Array:
        """The numbers of those of so many simulated arms that are no controls."""
        return np.flatnonzero(~self.controls(seed, range(arms)))

    def controls(self, seed: int, ids: Collection[object]) -> Array:
        """Which of these arms are never selected. A larger share keeps those of a smaller one."""
        if not self.control_share:
            return np.zeros(len(ids), bool)
        digests = b"".join(hashlib.sha256(f"{seed} {arm}".encode()).digest()[:4] for arm in ids)
        return np.frombuffer(digests, ">u4") < self.control_share * 2**32
