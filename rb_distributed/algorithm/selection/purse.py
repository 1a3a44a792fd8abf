"""The budgets of a step and the arms' costs, in whole units so that no sum of them is rounded."""

import numpy as np

from rb_distributed.algorithm.selection.knapsack import in_order, knapsack
from rb_distributed.common.numerics.arrays import MISSING, Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.problem.arrays import Arms

_DIGITS = 13  # of a budget that are counted
_PARTS = 63  # of the last digit, so that thirds, sevenths and ninths are whole too


class Purse:
    """Chooses among these arms' actions by their bids, and never spends more than `budgets`, (B,).

    Of several `shards`, it has an equal share, and its turn at the remainder.

    A cost counts as the decimal that it was written as, so three at 0.1 fit a budget of 0.3. One with more
    digits than are counted is rounded up.
    """

    def __init__(self, arms: Arms, budgets: Array, seed: int, shards: int = 1) -> None:
        self._arms = arms
        self._seed = seed
        self._numbers = read_only(arms.numbers)
        magnitudes = np.floor(np.log10(np.where(budgets > 0, budgets, 1))).astype(int).tolist()
        per_amount = np.array([float(f"{_PARTS}e{_DIGITS - 1 - own}") for own in magnitudes])
        self._rows = read_only(arms.cost_rows)
        self._shards = shards
        whole = _in_units(budgets, per_amount, otherwise=0)
        by_state = _in_units(arms.costs, per_amount[:, None, None], otherwise=1)
        # Budgets are shared out in the largest amounts of which all costs are multiples.
        payable = np.where(by_state <= whole[:, None, None], by_state, 0).astype(np.int64)
        self._grains = np.gcd.reduce(payable.swapaxes(0, 1).reshape(len(budgets), -1), axis=1).clip(min=1)
        self._shares, self._remainders = np.divmod(whole.astype(np.int64) // self._grains, shards)
        # One more state, which MISSING picks, has each action's greatest cost.
        self._table = np.concatenate([by_state, by_state.max(axis=-1, keepdims=True)], axis=-1)
        self._in_any_state = self._costs_in(np.full(len(arms), MISSING, np.int16))
        self._goes_by_state = arms.costs_go_by_state

    def budgets(self, step: int) -> Array:
        """In units, (B,)."""
        has_turn = (self._numbers[0] - step * self._remainders) % self._shards < self._remainders
        return np.asarray((self._shares + has_turn) * self._grains, float)

    def costs(self, states: Array | None) -> Array:
        """In units, (B, A, n). Where a state is MISSING, or none is given, they are the greatest."""
        return self._costs_in(states) if self._goes_by_state and states is not None else self._in_any_state

    def select(self, bids: Array, states: Array | None, step: int) -> Array:
        """The actions, given each arm's bid for each action but the first, (n, A - 1)."""
        by_action = np.zeros((self._arms.actions, len(bids)))
        by_action[1:] = bids.T
        actions: Array = knapsack(
            by_action, self.costs(states), self.budgets(step), self._numbers, self._seed, step
        )
        return actions.view(self._arms.action_type)

    def grant(self, requests: Array, order: Array, states: Array | None, step: int) -> Array:
        """Each arm in `order` gets the action that it asks for, if that still fits."""
        actions: Array = in_order(requests.astype(np.uint8), order, self.costs(states), self.budgets(step))
        return actions.view(self._arms.action_type)

    def _costs_in(self, states: Array) -> Array:
        costs: Array = _look_up_costs(self._table, self._rows, states.astype(np.int16))
        return costs


def _in_units(amounts: Array, per_amount: Array, otherwise: int) -> Array:
    """Those that are not whole there are rounded down, and then `otherwise` is added."""
    units = amounts * per_amount
    nearest = np.rint(units)
    rounded: Array = np.where(nearest / per_amount == amounts, nearest, np.floor(units) + otherwise)
    return rounded


@kernel
def _look_up_costs(table: Array, rows: Array, states: Array) -> Array:
    costs = np.empty((table.shape[1], table.shape[2], len(rows)))
    for b in range(table.shape[1]):
        for a in range(table.shape[2]):
            for i in range(len(rows)):
                costs[b, a, i] = table[rows[i], b, a, states[i]]
    return costs
