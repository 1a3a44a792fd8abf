"""Values and indices where a few rewards, such as a penalty, dwarf the differences between the others.

The greedy pass of `whittle.py` updates its advantages, so a penalty's rounding error stays in them after
the penalised action is dropped. Here each policy is evaluated afresh, by iterative refinement on

    g + (1 - β) h(s) + β Σ_j P(s, j) (h(s) - h(j)) = r(s),

in which a reward that a state never meets has no part. Each tolerance refers to the terms it judges.
"""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

_REFINEMENTS = 3
_TIE = 1e-12
_ULPS = 1e-5  # times the tolerances below, about the last bit of a reward


@kernel
def relative_values(chain: Array, inverse: Array, rewards: Array, discount: float) -> Array:
    """h, zero in the best state. `inverse` is that of I - βP + β/S, and need only be approximate."""
    size = len(rewards)
    best = _times(inverse, rewards).argmax()
    gain = 0.0
    values = np.zeros(size)
    residual = np.empty(size)
    for _ in range(_REFINEMENTS):
        for s in range(size):
            falls = 0.0
            for j in range(size):
                falls += chain[s, j] * (values[s] - values[j])
            residual[s] = (rewards[s] - rewards[best]) - gain - (1 - discount) * values[s] - discount * falls
        change = _times(inverse, residual)
        for s in range(size):
            gain += discount * change[s] / size
            values[s] += change[s] - change[best]
        gain += (1 - discount) * change[best]
    return values


@kernel
def raise_charge_afresh(
    transitions: Array,
    rewards: Array,
    discount: float,
    inverse: Array,
    singular: float,
    orders_ties: bool,
    index: Array,
) -> tuple[bool, bool]:
    """Fill one arm's `index`, overwriting the all-active `inverse`. Returns (indexable, multichain).

    With `orders_ties`, of the states that tie, the one whose switch is furthest from singular goes first.
    """
    size = len(index)
    chain = transitions[1].copy()
    earned = rewards[1].copy()
    active = np.ones(size)
    gain = np.empty(size)
    work = np.empty(size)
    terms = np.empty(size)
    charge = 0.0
    indexable = True
    for k in range(size):
        values = relative_values(chain, inverse, earned, discount)
        usage = relative_values(chain, inverse, active, discount)
        least = np.inf
        state = -1
        dust = _ULPS * np.abs(values).max() if orders_ties else 0.0  # states can tie with every term at zero
        for s in range(size):
            gain[s] = rewards[1, s] - rewards[0, s]
            work[s] = 1.0
            terms[s] = abs(gain[s]) + _ULPS * (abs(rewards[0, s]) + abs(rewards[1, s])) + dust
            for j in range(size):
                shift = discount * (transitions[1, s, j] - transitions[0, s, j]) if j != s else 0.0
                gain[s] += shift * (values[j] - values[s])
                work[s] += shift * (usage[j] - usage[s])
                terms[s] += abs(shift) * (abs(values[j]) + abs(values[s]))
            if active[s] and work[s] > singular and gain[s] / work[s] < least:
                least = gain[s] / work[s]
                state = s
        if state >= 0:
            charge = least if abs(gain[state]) > 1e-11 * terms[state] else 0.0
            safest = 0.0
            for s in range(size if orders_ties else 0):
                slack = _TIE * (terms[s] + abs(least) * (1 + abs(work[s])))
                pivot = _pivot(inverse, transitions, discount, s)
                if active[s] and abs(gain[s] - least * work[s]) <= slack and pivot > safest:
                    safest = pivot
                    state = s
        for s in range(size):
            if active[s]:
                index[s] = charge
            elif gain[s] - charge * work[s] > 1e-10 * (terms[s] + abs(charge) * (1 + abs(work[s]))):
                indexable = False
        if state < 0 or (k < size - 1 and not _switch(inverse, transitions, discount, state, singular)):
            return False, True
        active[state] = 0.0
        earned[state] = rewards[0, state]
        for j in range(size):
            chain[state, j] = transitions[0, state, j]
    return indexable, False


@inlined
def _pivot(inverse: Array, transitions: Array, discount: float, state: int) -> float:
    """The factor by which the determinant changes if a state turns passive. At 0 a second class appears."""
    pivot = 1.0
    for i in range(len(inverse)):
        pivot += discount * (transitions[1, state, i] - transitions[0, state, i]) * inverse[i, state]
    return pivot


@inlined
def _switch(inverse: Array, transitions: Array, discount: float, state: int, singular: float) -> bool:
    """Update `inverse` for a state that turns passive, unless the policy then has several classes."""
    size = len(inverse)
    row = np.zeros(size)
    for i in range(size):
        shift = discount * (transitions[1, state, i] - transitions[0, state, i])
        for j in range(size):
            row[j] += shift * inverse[i, j]
    pivot = 1 + row[state]
    for i in range(size if pivot > singular else 0):
        weight = inverse[i, state] / pivot
        for j in range(size):
            inverse[i, j] -= weight * row[j]
    return bool(pivot > singular)


@inlined
def _times(matrix: Array, vector: Array) -> Array:
    """Without BLAS, whose last bits differ between machines."""
    product = np.zeros(len(vector))
    for i in range(len(vector)):
        for j in range(len(vector)):
            product[i] += matrix[i, j] * vector[j]
    return product
