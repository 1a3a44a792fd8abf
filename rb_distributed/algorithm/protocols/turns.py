"""What the coordinator remembers of the arms' turns: the steps at which they get the rarer action."""

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


class Turns(Saved):
    saved = "commanded_at", "first_unreported_turn", "index_after_turn"

    def __init__(self, arms: int, shape: tuple[int, ...]) -> None:
        self.commanded_at = np.full(arms, -1, np.int32)  # the step of its latest
        self.first_unreported_turn = np.full(arms, NEVER, np.int32)
        self.index_after_turn = np.full(
            (arms, *shape), np.inf
        )  # in the newest report made right after a turn

    def give(self, arms: Array, step: int) -> None:
        self.commanded_at[arms] = step
        self.first_unreported_turn[arms] = np.minimum(self.first_unreported_turn[arms], step)

    def hear(self, indices: Array, made_at: Array) -> None:
        """Take in each arm's newest report."""
        step_before = made_at - 1
        follows_a_turn = (step_before == self.first_unreported_turn) | (step_before == self.commanded_at)
        np.copyto(self.index_after_turn.T, indices.T, where=follows_a_turn & (made_at > 0))
        self.first_unreported_turn[made_at > self.first_unreported_turn] = NEVER

    def since(self, made_at: Array) -> Array:
        """Whether each arm has had a turn since it made the report of that step."""
        return self.commanded_at >= made_at
