"""Choosing the m highest indices. Ties go to the higher random key, drawn per (arm, step)."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.streams import TIE, branch, step_key, uniform, uniforms


@kernel
def highest(indices: Array, arms: Array, budget: int, at_most: bool, seed: int, step: int) -> Array:
    """Which of the arms numbered `arms` to activate, as booleans. `at_most` skips indices ≤ 0.

    An index of minus infinity is never taken.
    """
    count = len(indices)
    chosen = np.zeros(count, np.bool_)
    budget = min(budget, count)
    if budget == 0:
        return chosen
    scratch = np.empty(count)
    for i in range(count):
        scratch[i] = indices[i]
    threshold = _kth_largest(scratch, count, budget)
    if at_most and threshold <= 0:
        threshold = 0.0
        budget = 0

    if threshold == -np.inf:
        budget = 0

    tied = np.empty(count, np.uint32)
    ties = 0
    for i in range(count):
        chosen[i] = indices[i] > threshold
        budget -= chosen[i]
        tied[ties] = i
        ties += indices[i] == threshold
    if budget > 0:
        key = step_key(seed, TIE, step)
        for t in range(ties):
            scratch[t] = uniform(branch(key, arms[tied[t]]))
        least_key = _kth_largest(scratch, ties, budget)
        for t in range(ties):
            if budget > 0 and uniform(branch(key, arms[tied[t]])) >= least_key:
                chosen[tied[t]] = True
                budget -= 1
    return chosen


def best_first(indices: Array, arms: Array, seed: int, step: int) -> Array:
    """The order in which `highest` would take the arms as the budget grows."""
    return np.lexsort((-uniforms(seed, TIE, arms, step), -indices))


@inlined
def _kth_largest(values: Array, count: int, k: int) -> float:
    """Quickselect on values[:count], which it overwrites. Its loops have no branches to mispredict."""
    while True:
        a = values[0]
        b = values[count // 2]
        c = values[count - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        above = below = 0
        for i in range(count):
            above += values[i] > pivot
            below += values[i] < pivot
        if above < k <= count - below:
            return float(pivot)
        side = 1.0 if k <= above else -1.0
        if k > above:
            k -= count - below
        kept = np.uint64(0)
        for i in range(count):
            value = values[i]
            values[kept] = value
            kept += np.uint64(side * value > side * pivot)
        count = above if side > 0 else below
