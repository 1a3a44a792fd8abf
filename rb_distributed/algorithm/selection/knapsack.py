"""An action for each arm, so that their bids add up to nearly the most that the budgets allow.

This is the multiple-choice knapsack. Its linear relaxation is solved by prices (`mixtures.py`), which leaves
a few arms divided between actions. Those are rounded, and what is then left of the budgets buys upgrades.
Under one budget the result is within the largest bid of the optimum.

Shapes: bids (A, n), of which the first action's are 0 and a barred action's minus infinity; costs (B, A, n)
and budgets (B,), both whole numbers below 2⁵³, so that all sums which matter are exact.
"""

import numpy as np

from rb_distributed.algorithm.selection.mixtures import Mixture, best_mixture
from rb_distributed.algorithm.selection.ranking import highest
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.streams import TIE, branch, step_key, uniform

_FIRST_UPGRADES = 4  # that are tried in one pass, and so many times more in each next one
_LEAST_PRICE = 1e-9  # of a whole budget, in largest bids, so that even an idle one is not wasted


@kernel
def knapsack(bids: Array, costs: Array, budgets: Array, arms: Array, seed: int, step: int) -> Array:
    """The actions, (n,), of the arms numbered `arms`. Luck decides among those that bid alike."""
    bids = _affordable(bids, costs, budgets)
    mixture = best_mixture(bids, costs, budgets)
    left = budgets.copy()
    actions = _rounded(mixture, costs, budgets, left, branch(step_key(seed, TIE, step), arms[0]))
    prices = mixture.prices + _LEAST_PRICE / np.maximum(budgets, 1)
    most = _FIRST_UPGRADES
    while True:
        worths, upgrades = _best_upgrades(bids, costs, prices, left, actions)
        (best,) = highest(worths, arms, most, True, seed, step).nonzero()
        if not len(best):
            return actions
        for i in best[np.argsort(-worths[best], kind="mergesort")]:
            if _fits(costs, left, i, actions[i], upgrades[i]):
                _switch(costs, left, i, actions[i], upgrades[i])
                actions[i] = upgrades[i]
        most = min(most * _FIRST_UPGRADES, len(arms))


@kernel
def in_order(requests: Array, order: Array, costs: Array, budgets: Array) -> Array:
    """The requested actions that fit, if the arms are served in this order. The others get the first."""
    left = budgets.copy()
    actions = np.zeros_like(requests)
    for i in order:
        if _fits(costs, left, i, 0, requests[i]):
            _switch(costs, left, i, 0, requests[i])
            actions[i] = requests[i]
    return actions


@inlined
def _affordable(bids: Array, costs: Array, budgets: Array) -> Array:
    """The bids as shares of the largest, and without those for an action that by itself is above a budget."""
    kept = bids.copy()
    largest = 0.0
    for a in range(1, len(bids)):
        for b in range(len(budgets)):
            for i in range(bids.shape[1]):
                kept[a, i] = kept[a, i] if costs[b, a, i] <= budgets[b] else -np.inf
        for i in range(bids.shape[1]):
            largest = max(largest, kept[a, i])
    if largest:
        kept /= largest
    return kept


@inlined
def _rounded(mixture: Mixture, costs: Array, budgets: Array, left: Array, key: np.uint64) -> Array:
    """One of its actions in the mixture for each arm, or else the first. Their costs are taken off `left`.

    Every arm first reserves the least that it takes in the mixture. The divided ones then choose in a random
    order, each so that together they stay closest to what the mixture spends.
    """
    options = mixture.actions
    actions: Array = options[0].copy()
    divided = np.empty(len(actions), np.int64)
    count = 0
    for i in range(len(actions)):
        divided[count] = i
        is_divided = False
        for m in range(1, len(options)):
            is_divided |= options[m, i] != actions[i]
        count += is_divided
        for b in range(len(left)):
            left[b] -= _least(costs, options, b, i) if is_divided else costs[b, actions[i], i]
    if left.min() < 0:  # only by the rounding of the mixture's weights, so upgrades must do it all
        left[:] = budgets
        return np.zeros_like(actions)
    ahead = np.zeros(len(left))  # of the mixture's spending
    for turn in range(count):
        drawn = turn + int(uniform(branch(key, turn)) * (count - turn))
        i = divided[drawn]
        divided[drawn] = divided[turn]
        for b in range(len(left)):
            left[b] += _least(costs, options, b, i)
            for m in range(len(options)):
                ahead[b] -= mixture.weights[m] * costs[b, options[m, i], i]
        actions[i] = _closest(costs, budgets, left, ahead, options, i)
        for b in range(len(left)):
            left[b] -= costs[b, actions[i], i]
            ahead[b] += costs[b, actions[i], i]
    return actions


@inlined
def _least(costs: Array, options: Array, budget: int, arm: int) -> float:
    least = np.inf
    for m in range(len(options)):
        least = min(least, costs[budget, options[m, arm], arm])
    return least


@inlined
def _closest(costs: Array, budgets: Array, left: Array, ahead: Array, options: Array, arm: int) -> int:
    """Of the arm's options that fit, the one that brings `ahead` nearest to zero."""
    closest = 0
    least = np.inf
    for m in range(len(options)):
        action = int(options[m, arm])
        distance = 0.0
        for b in range(len(left)):
            distance += ((ahead[b] + costs[b, action, arm]) / max(budgets[b], 1.0)) ** 2
        if distance < least and _fits(costs, left, arm, 0, action):
            closest = action
            least = distance
    return closest


@inlined
def _best_upgrades(
    bids: Array, costs: Array, prices: Array, left: Array, actions: Array
) -> tuple[Array, Array]:
    """For each arm, the most that a change which fits gains for its price, or 0, and that change."""
    worths = np.zeros(len(actions))
    upgrades = actions.copy()
    for i in range(len(actions)):
        for a in range(1, len(bids)):
            gain = bids[a, i] - bids[actions[i], i]
            if _fits(costs, left, i, actions[i], a) and gain > 0:
                price = 0.0
                for b in range(len(left)):
                    price += prices[b] * (costs[b, a, i] - costs[b, actions[i], i])
                worth = gain / max(price, 1e-100)
                if worth > worths[i]:
                    worths[i] = worth
                    upgrades[i] = a
    return worths, upgrades


@inlined
def _fits(costs: Array, left: Array, arm: int, old: int, new: int) -> bool:
    fits = True
    for b in range(len(left)):
        fits &= costs[b, new, arm] - costs[b, old, arm] <= left[b]
    return fits


@inlined
def _switch(costs: Array, left: Array, arm: int, old: int, new: int) -> None:
    for b in range(len(left)):
        left[b] -= costs[b, new, arm] - costs[b, old, arm]
