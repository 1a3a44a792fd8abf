"""What each arm's actions have cost so far. Arms keep it themselves, so it is true on any network."""

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.problem.arrays import Arms


class Spending(Saved):
    saved = ("spent",)

    def __init__(self, arms: Arms) -> None:
        self._costs = read_only(arms.costs)
        self._rows = read_only(arms.cost_rows)
        self.spent = np.zeros((len(arms), arms.costs.shape[1]))

    def add(self, states: Array, actions: Array, successors: Array) -> None:
        """L steps from `states`, (L, k)."""
        for before, taken in zip([states, *successors[:-1]], actions, strict=True):
            _add(self.spent, self._costs, self._rows, before, taken.astype(np.uint8))


@kernel
def _add(spent: Array, costs: Array, rows: Array, states: Array, actions: Array) -> None:
    for b in range(spent.shape[1]):
        for i in range(len(states)):
            spent[i, b] += costs[rows[i], b, actions[i], states[i]]
