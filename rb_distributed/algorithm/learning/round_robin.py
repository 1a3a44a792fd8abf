"""Fixed intervals: whoever has waited longest is next."""

import numpy as np

from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms


class RoundRobin(Learner):
    """An arm's index is its age since it was last acted on, in every state."""

    def __init__(self, arms: Arms, seed: int) -> None:
        super().__init__(arms, seed)
        self.table += 1
        self._everyone = np.arange(len(arms))

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        self.table += 1
        self.table[actions[0]] = 1
        return False

    def refresh(self, step: int) -> Array:
        self.bar_final_states(self._everyone)
        return self._everyone

    def arrays(self) -> dict[str, Array]:
        return {"table": self.table}
