"""What the coordinator remembers of the arms' turns: the steps at which they get the rarer action."""

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.common.numerics.arrays import Array


class Turns:
    def __init__(self, arms: int) -> None:
        self.latest = np.full(arms, -1, np.int32)
        self.first_unreported = np.full(arms, NEVER, np.int32)
        self.index_afterwards = np.full(arms, np.inf)  # in the newest report made right after a turn

    def give(self, arms: Array, step: int) -> None:
        self.latest[arms] = step
        self.first_unreported[arms] = np.minimum(self.first_unreported[arms], step)

    def hear(self, indices: Array, made_at: Array) -> None:
        """Take in each arm's newest report."""
        step_before = made_at - 1
        follows_a_turn = (step_before == self.first_unreported) | (step_before == self.latest)
        np.copyto(self.index_afterwards, indices, where=follows_a_turn & (made_at > 0))
        self.first_unreported[made_at > self.first_unreported] = NEVER

    def since(self, made_at: Array) -> Array:
        """Whether each arm has had a turn since it made the report of that step."""
        return self.latest >= made_at

    def arrays(self) -> dict[str, Array]:
        return {
            "commanded_at": self.latest,
            "first_unreported_turn": self.first_unreported,
            "index_after_turn": self.index_afterwards,
        }
