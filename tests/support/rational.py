"""Whittle indices in rational numbers, where nothing is rounded."""

from fractions import Fraction

import numpy as np


def exact_indices(transitions, rewards, discount):
    """The charge at which each state first turns passive, found by following the best policy.

    A spell of rest that is shorter than 1e-15 does not count. It vanishes as the discount nears 1.
    """
    moves, rewards = (np.vectorize(Fraction, [object])(array) for array in (transitions, rewards))
    moves = moves / moves.sum(axis=-1, keepdims=True)
    discount = Fraction(discount)
    size = len(rewards[0])
    states = np.arange(size)
    policy = np.ones(size, int)
    indices = {}
    while policy.any():
        chain = np.eye(size, dtype=object) - discount * moves[policy, states] + discount / size
        system = np.column_stack([chain, rewards[policy, states], policy.astype(object)])
        for k in states:
            row = system[k] / system[k, k]
            system -= np.outer(system[:, k], row)
            system[k] = row
        gain, work = (discount * (moves[1] - moves[0]) @ system[:, size:]).T
        gain = gain + rewards[1] - rewards[0]
        work = work + 1
        losing = (s for s in states if (work[s] > 0 if policy[s] else work[s] < 0))
        charge, state = min((gain[s] / work[s], s) for s in losing)
        policy[state] = 1 - policy[state]
        if not policy[state]:
            indices.setdefault(state, charge)
        elif charge - indices[state] < 1e-15:
            del indices[state]
    return np.array([indices[state] for state in states], float)
