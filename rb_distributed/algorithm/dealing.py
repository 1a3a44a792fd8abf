"""Which block holds which arm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array, interleave
from rb_distributed.common.numerics.streams import TIE, uniforms


class Dealing(NamedTuple):
    """The arms are dealt like cards, one to each block in a round, so each block has its share of each group.

    Without a seed every round begins at block 0. With one it begins at a random block, so that rows which
    repeat do not give the blocks unlike arms. Stored runs depend on exactly how.
    """

    arms: int
    blocks: int
    seed: int | None = None

    def arms_of(self, block: int) -> Array:
        """In rising order."""
        rounds = np.arange(len(range(block, self.arms, self.blocks)))
        return rounds * self.blocks + (block - self._first_blocks(rounds)) % self.blocks

    def blocks_of(self, arms: Array) -> Array:
        return np.asarray((arms + self._first_blocks(arms // self.blocks)) % self.blocks)

    def joined(self, parts: Sequence[Array]) -> Array:
        """A row for each arm, from the rows of each block."""
        by_round = interleave(parts)
        if self.seed is None:
            return by_round
        arms = np.arange(self.arms)
        return np.asarray(by_round[arms - arms % self.blocks + self.blocks_of(arms)])

    def _first_blocks(self, rounds: Array) -> Array | int:
        if self.seed is None:
            return 0
        luck = uniforms(self.seed, TIE, rounds, 0)  # step 0 has no ties to break
        # A block's first arm has its number, and the blocks with one arm more come first.
        is_free = (rounds > 0) & (rounds < self.arms // self.blocks)
        return np.where(is_free, (luck * self.blocks).astype(int), 0)
