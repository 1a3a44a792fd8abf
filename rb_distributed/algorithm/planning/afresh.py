"""Indices of an arm whose rewards are wide, or whose ties matter, with every policy evaluated afresh.

At each charge where a state becomes indifferent, policy iteration finds the policy that is best just above
that charge. So the order in which tied states switch leaves no trace.

Under average reward a state can be indifferent over a whole range of charges, as when work can be done
now or later. The next term of its advantage then decides, in the series of Miller and Veinott (1969).
At the discount β / (1 + ρ), that advantage is

    r₁ - r₀ + β (P₁ - P₀) Σ_k ρᵏ h_k,    h_0 = (I - β P)⁻¹ r,    h_k = -(I - β P)⁻¹ h_(k-1),

with each h known up to a constant. This gives the limit of the indices as the discount rises to β.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.wide import relative_values
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

_TIE = 1e-11  # between two charges, as a share of their size and the rewards' span
_ZERO = 1e-11  # this and the next are shares of the terms that a number is the sum of
_ROUNDING = 2e-15
_ULPS = 1e-5  # times _ZERO, about the last bit of a reward
_WIDENING = 1.25
_MOST_ORDERS = 12
_ROUNDS_PER_STATE = 20  # only rounding errors could make policy iteration go on for so long


class _Advantages(NamedTuple):
    """Acting in state s is better by `gain[s] - λ work[s]`. The terms are the sizes of their summands."""

    gain: Array
    work: Array
    gain_terms: Array
    work_terms: Array


@kernel
def raise_charge_afresh(
    transitions: Array,
    rewards: Array,
    discount: float,
    inverse: Array,
    span: float,
    singular: float,
    index: Array,
) -> tuple[bool, bool]:
    """Fill one arm's `index`, overwriting the all-active `inverse`. Returns (indexable, multichain).

    `span` is the rewards' fine span. A switch whose pivot is below `singular` makes a second class.
    """
    size = len(index)
    active = np.ones(size, np.bool_)
    was_passive = np.zeros(size, np.bool_)
    indexable = True
    found = _advantages(transitions, rewards, discount, inverse, span, active)
    rounds = 0
    while active.any():
        state = _next_to_switch(found, active)
        if state < 0:
            return False, True
        charge = found.gain[state] / found.work[state]
        error = _TIE * (span + abs(charge)) + _rounding(found, state, charge) / abs(found.work[state])
        is_zero = abs(found.gain[state]) <= _ZERO * found.gain_terms[state]
        due = _due_to_switch(found, active, charge, error)
        due[state] = True
        for s in range(size):
            if not was_passive[s]:
                index[s] = 0.0 if is_zero else charge
        before = active.copy()
        while due.any():
            rounds += 1
            if (due & (active != before)).any():  # a tie at the very edge of `error` would go to and fro
                error *= _WIDENING
            has_switched = _switch_safest_first(inverse, transitions, discount, singular, due, active)
            if not has_switched or rounds > _ROUNDS_PER_STATE * size:
                return False, True
            found = _advantages(transitions, rewards, discount, inverse, span, active)
            due = _due_to_switch(found, active, charge, error)
        for s in range(size):
            indexable &= not (active[s] and was_passive[s])
            was_passive[s] |= not active[s]
    return indexable, False


@inlined
def _advantages(
    transitions: Array, rewards: Array, discount: float, inverse: Array, span: float, active: Array
) -> _Advantages:
    """For each state, the first term of the series that is not zero at every charge."""
    size = len(active)
    found = _Advantages(np.empty(size), np.ones(size), np.empty(size), np.ones(size))
    chain = np.empty((size, size))
    values = np.empty(size)
    usage = np.empty(size)
    for s in range(size):
        action = int(active[s])
        for j in range(size):
            chain[s, j] = transitions[action, s, j]
        values[s] = rewards[action, s]
        usage[s] = action
        found.gain[s] = rewards[1, s] - rewards[0, s]
        found.gain_terms[s] = span + abs(found.gain[s]) + _ULPS * (abs(rewards[0, s]) + abs(rewards[1, s]))
    is_open = np.ones(size, np.bool_)
    for order in range(_MOST_ORDERS):
        values = relative_values(chain, inverse, values, discount)
        usage = relative_values(chain, inverse, usage, discount)
        for s in range(size):
            if not is_open[s]:
                continue
            for j in range(size):
                shift = discount * (transitions[1, s, j] - transitions[0, s, j]) if j != s else 0.0
                shift = -shift if order % 2 else shift
                found.gain[s] += shift * (values[j] - values[s])
                found.work[s] += shift * (usage[j] - usage[s])
                found.gain_terms[s] += abs(shift) * (abs(values[j]) + abs(values[s]))
                found.work_terms[s] += abs(shift) * (abs(usage[j]) + abs(usage[s]))
            if abs(found.work[s]) <= _ZERO * found.work_terms[s]:
                found.work[s] = 0.0
            is_open[s] = found.work[s] == 0 and abs(found.gain[s]) <= _ZERO * found.gain_terms[s]
            if is_open[s]:
                found.gain[s] = 0.0
        if not is_open.any():
            break
    return found


@inlined
def _rounding(found: _Advantages, state: int, charge: float) -> float:
    return float(_ROUNDING * (found.gain_terms[state] + abs(charge) * found.work_terms[state]))


@inlined
def _next_to_switch(found: _Advantages, active: Array) -> int:
    """The first state that a rising charge makes indifferent, or -1."""
    least = np.inf
    state = -1
    for s in range(len(active)):
        is_losing = found.work[s] > 0 if active[s] else found.work[s] < 0
        if is_losing and found.gain[s] / found.work[s] < least:
            least = found.gain[s] / found.work[s]
            state = s
    return state


@inlined
def _due_to_switch(found: _Advantages, active: Array, charge: float, error: float) -> Array:
    """The states whose other action is better just above `charge`, which is known up to `error`."""
    due = np.empty(len(active), np.bool_)
    for s in range(len(active)):
        side = 1.0 if active[s] else -1.0
        lead = side * (found.gain[s] - charge * found.work[s])
        slack = _rounding(found, s, charge) + error * abs(found.work[s])
        due[s] = lead < -slack or (lead <= slack and side * found.work[s] > 0)
    return due


@inlined
def _switch_safest_first(
    inverse: Array, transitions: Array, discount: float, singular: float, due: Array, active: Array
) -> bool:
    """Switch those `due` states that leave the policy one recurrent class. Tells whether there were any.

    The order matters: an age that is left alone at its cap stays there, while the age below is still reset.
    """
    has_switched = False
    while True:
        safest = singular
        state = -1
        for s in range(len(due)):
            pivot = _pivot(inverse, transitions, discount if active[s] else -discount, s) if due[s] else 0.0
            if pivot > safest:
                safest = pivot
                state = s
        if state < 0:
            return has_switched
        _switch(inverse, transitions, discount if active[state] else -discount, state)
        active[state] = not active[state]
        due[state] = False
        has_switched = True


@inlined
def _pivot(inverse: Array, transitions: Array, weight: float, state: int) -> float:
    """The factor by which a switch changes the determinant. `weight` is β to passive, and -β to active."""
    pivot = 1.0
    for i in range(len(inverse)):
        pivot += weight * (transitions[1, state, i] - transitions[0, state, i]) * inverse[i, state]
    return pivot


@inlined
def _switch(inverse: Array, transitions: Array, weight: float, state: int) -> None:
    """Update `inverse` by the Sherman-Morrison formula."""
    size = len(inverse)
    row = np.zeros(size)
    for i in range(size):
        shift = weight * (transitions[1, state, i] - transitions[0, state, i])
        for j in range(size):
            row[j] += shift * inverse[i, j]
    pivot = 1 + row[state]
    for i in range(size):
        factor = inverse[i, state] / pivot
        for j in range(size):
            inverse[i, j] -= factor * row[j]
