"""The knapsack's linear relaxation, by column generation (Dantzig and Wolfe, 1960).

At given prices each arm takes the action whose bid most exceeds its price, which is the arms' *response*.
The simplex method finds the best mixture of the responses so far that keeps the budgets, and its multipliers
are the next prices. There is one equation for each budget and one for the weights' sum, whatever the number
of arms. `knapsack.py` gives the shapes, and here the largest bid is 1.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

_RESPONSES_PER_BUDGET = 60
_PIVOTS_PER_RESPONSE = 10
_NEGLIGIBLE_GAIN = 1e-7
_NEGLIGIBLE_PIVOT = 1e-11


class Mixture(NamedTuple):
    """M responses, of which there are at most B + 1."""

    actions: Array  # (M, n)
    weights: Array  # (M,)
    prices: Array  # (B,)


class _Basis(NamedTuple):
    """Columns count spending in shares of each budget. The first B are what is left unused of each."""

    columns: Array  # (most, B + 1)
    values: Array  # (most,)
    members: Array  # (B + 1,) the columns in it
    inverse: Array  # (B + 1, B + 1)
    weights: Array  # (B + 1,)


@kernel
def best_mixture(bids: Array, costs: Array, budgets: Array) -> Mixture:
    count = len(budgets)
    sizes = np.maximum(budgets, 1)
    most = count * (1 + _RESPONSES_PER_BUDGET)
    columns = np.eye(most, count + 1)  # of which the last to begin with is that nobody acts
    basis = _Basis(columns, np.zeros(most), np.arange(count + 1), np.eye(count + 1), np.ones(count + 1))
    responses = [np.zeros(bids.shape[1], np.uint8)]
    known = count + 1
    prices = np.zeros(count)
    for _ in range(most * _PIVOTS_PER_RESPONSE):
        multipliers = _multipliers(basis)
        prices = np.maximum(multipliers[:count], 0) / sizes
        entering = _most_gainful(basis, multipliers, known)
        if entering < 0 and known < most:
            response, basis.values[known], spent = _respond(bids, costs, prices)
            responses.append(response)
            columns[known, :count] = spent / sizes
            columns[known, count] = 1
            known += 1
            entering = _most_gainful(basis, multipliers, known)
        if entering < 0 or not _pivot(basis, entering):
            break
    (rows,) = ((basis.members >= count) & (basis.weights > 0)).nonzero()
    actions = np.empty((len(rows), bids.shape[1]), np.uint8)
    for m, row in enumerate(rows):
        response = responses[basis.members[row] - count]
        for i in range(len(response)):
            actions[m, i] = response[i]
    return Mixture(actions, basis.weights[rows], prices)


@kernel
def _respond(bids: Array, costs: Array, prices: Array) -> tuple[Array, float, Array]:
    """The response, the sum of its bids, and what it spends. The loops over the arms vectorise."""
    count = bids.shape[1]
    actions = np.zeros(count, np.uint8)
    best = np.zeros(count)
    surplus = np.empty(count)
    for a in range(1, len(bids)):
        for i in range(count):
            surplus[i] = bids[a, i]
        for b in range(len(prices)):
            price = prices[b]
            for i in range(count):
                surplus[i] -= price * costs[b, a, i]
        for i in range(count):
            is_better = surplus[i] > best[i]
            actions[i] = np.uint8(a) if is_better else actions[i]
            best[i] = surplus[i] if is_better else best[i]
    spent = np.empty(len(prices))
    for b in range(len(prices)):
        spent[b] = _total(costs[b], actions)
    return actions, _total(bids, actions), spent


@inlined
def _total(table: Array, actions: Array) -> float:
    total = 0.0
    for i in range(len(actions)):
        total += table[actions[i], i]
    return total


@inlined
def _multipliers(basis: _Basis) -> Array:
    multipliers = np.zeros(len(basis.members))
    for row, member in enumerate(basis.members):
        for j in range(len(multipliers)):
            multipliers[j] += basis.values[member] * basis.inverse[row, j]
    return multipliers


@inlined
def _most_gainful(basis: _Basis, multipliers: Array, known: int) -> int:
    """The column that should enter, or -1 if none would gain."""
    entering = -1
    most = _NEGLIGIBLE_GAIN * (1 + 1e-4 * abs(multipliers[-1]))  # above the rounding of large sums
    for column in range(known):
        gain = basis.values[column]
        for j in range(len(multipliers)):
            gain -= multipliers[j] * basis.columns[column, j]
        if gain > most:
            entering = column
            most = gain
    return entering


@inlined
def _pivot(basis: _Basis, entering: int) -> bool:
    """Bring a column in, for the member whose weight first falls to zero. False if there is none."""
    size = len(basis.members)
    inverse = basis.inverse
    rates = np.zeros(size)
    leaving = -1
    weight = np.inf
    for row in range(size):
        for j in range(size):
            rates[row] += inverse[row, j] * basis.columns[entering, j]
        if rates[row] > _NEGLIGIBLE_PIVOT and basis.weights[row] / rates[row] < weight:
            leaving = row
            weight = basis.weights[row] / rates[row]
    if leaving < 0:
        return False
    for j in range(size):
        inverse[leaving, j] /= rates[leaving]
    for row in range(size):
        if row != leaving:
            basis.weights[row] = max(basis.weights[row] - weight * rates[row], 0.0)
            for j in range(size):
                inverse[row, j] -= rates[row] * inverse[leaving, j]
    basis.members[leaving] = entering
    basis.weights[leaving] = weight
    return True
