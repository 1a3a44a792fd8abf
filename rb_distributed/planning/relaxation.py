"""Whittle's relaxation: the budget need only hold on average, so its optimum bounds every policy's gain.

A linear program over the long-run frequencies x(s, a) of each kind of arm.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.errors import RunError
from rb_distributed.numerics.arrays import Array


class Kind(NamedTuple):
    """`copies` identical arms."""

    transitions: Array  # (2, S, S)
    rewards: Array  # (2, S)
    copies: int


def relaxation_bound(kinds: list[Kind], budget: int, at_most: bool) -> float:
    """The most that any policy can earn per step in the long run."""
    from scipy.optimize import linprog
    from scipy.sparse import block_diag, csr_array, vstack

    arms = sum(kind.copies for kind in kinds)
    balances, totals, rewards, activations = [], [], [], []
    for transitions, reward, copies in kinds:
        size = reward.shape[-1]
        inflow_less_outflow = np.hstack([matrix.T - np.eye(size) for matrix in transitions])
        inflow_less_outflow[0] = 1  # one balance follows from the others, and makes room for Σx = 1
        balances.append(csr_array(inflow_less_outflow))
        totals.append(np.arange(size) == 0)
        rewards.append(copies * reward.reshape(-1))
        activations.append(np.repeat([0, copies], size))
    objective, usage = np.concatenate(rewards), csr_array(np.concatenate(activations)[None].astype(float))
    scale = np.abs(objective).max() or 1.0
    solution = linprog(
        -objective / scale,
        A_ub=vstack([usage, -usage]),
        b_ub=[min(budget, arms), 0 if at_most else -budget],
        A_eq=block_diag(balances),
        b_eq=np.concatenate(totals),
    )
    if not solution.success:
        raise RunError(f"the relaxation's linear program failed: {solution.message}")
    return float(-solution.fun * scale)
