"""Whittle's relaxation: the budget need only hold on average, so its optimum bounds every policy's gain.

A linear program over the frequencies x(s, a) of each kind of arm. The solver's tolerances are absolute, so
rewards are centred and scaled by their fine span, and a penalty is capped for as long as it goes unused.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.errors import RunError
from rb_distributed.numerics.arrays import Array
from rb_distributed.planning.kinds import Kind
from rb_distributed.problem.scales import centre_of, fine_span, finest

_CAP = 1e4  # times the scale
_UNUSED = 1e-13
_EVERYWHERE = (
    1e-3  # of the arms start in any state, so that all states get their values; then taken off again
)
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Relaxed(NamedTuple):
    """The optimum per step. The arrays are (2, all states of all kinds), passive first."""

    bound: float
    arms: Array  # how many take that action in that state
    losses: Array  # what one of them loses by it, in all, against the best action


def relax(kinds: Sequence[Kind], budget: int, at_most: bool, discount: float = 1.0) -> Relaxed:
    """The long run, or with a discount the weighted mean of the steps from the initial states on."""
    centres = [centre_of(kind.rewards) for kind in kinds]
    rewards = np.hstack([kind.rewards - centre for kind, centre in zip(kinds, centres, strict=True)])
    copies = np.concatenate([np.full(len(kind.initial), kind.copies) for kind in kinds])
    shift = sum(centre * kind.copies for kind, centre in zip(kinds, centres, strict=True))
    scale = max(finest(fine_span(kind.rewards) for kind in kinds), rewards.max() / _CAP)
    solve, weights = _program(kinds, copies, budget, at_most, discount), copies / copies.max()
    while True:
        value, shares, losses = solve(np.maximum(rewards / scale, -_CAP) * weights)
        if shares[rewards / scale < -_CAP].sum() < _UNUSED:
            return Relaxed(
                float(value * scale * copies.max() + shift), shares * copies, losses * scale / weights
            )
        scale *= 100


def _program(
    kinds: Sequence[Kind], copies: Array, budget: int, at_most: bool, discount: float
) -> Callable[[Array], tuple[float, Array, Array]]:
    """From an objective to its maximum, the frequencies and their reduced costs."""
    from scipy.optimize import linprog
    from scipy.sparse import block_diag, csr_array, hstack

    balances, totals, spread = [], [], []
    for kind in kinds:
        size = len(kind.initial)
        outflow = np.eye(size) - discount * kind.transitions.transpose(0, 2, 1)
        if discount < 1:
            outflow /= 1 - discount
        outflow[:, 0] = 1  # one balance follows from the others, and makes room for Σx = 1
        balances.append(outflow)
        starts = (discount < 1) * kind.initial[1:]
        totals += [1, *starts]
        spread += [0, *(discount < 1) * _EVERYWHERE * (1 / size - starts)]
    usage = np.concatenate([0 * copies, copies]) / copies.max()
    constraints = {
        "A_ub": csr_array(np.array([usage, -usage])),
        "b_ub": np.array([budget, 0 if at_most else -budget]) / copies.max(),
        "A_eq": hstack([block_diag([csr_array(both[a]) for both in balances]) for a in range(2)]),
        "b_eq": np.add(totals, spread),
    }

    def solve(objective: Array) -> tuple[float, Array, Array]:
        for options in (_TIGHT, None):
            found = linprog(-objective.reshape(-1), **constraints, options=options)
            if found.success:
                return (
                    found.eqlin.marginals @ spread - found.fun,
                    found.x.reshape(2, -1),
                    found.lower.marginals.reshape(2, -1),
                )
        raise RunError(f"the relaxation's linear program failed: {found.message}")

    return solve
