"""Whittle's relaxation: the budget need only hold on average, so its optimum bounds every policy's gain.

A linear program over the frequencies x(s, a) of each kind of arm. The solver's tolerances are absolute, so
rewards are centred and scaled by their fine span, and a penalty is capped for as long as it goes unused.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.kinds import Kind
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError
from rb_distributed.problem.scales import centre_of, fine_span, finest

_CAP = 1e4  # times the scale
_UNUSED = 1e-13
# This share of the arms starts in any state, so that all states get their values. It is taken off again.
_EVERYWHERE = 1e-3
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
    shift = sum(centre * kind.copies for kind, centre in zip(kinds, centres, strict=True))
    copies = np.concatenate([np.full(len(kind.initial), kind.copies) for kind in kinds])
    weights = copies / copies.max()
    scale = max(finest(fine_span(kind.rewards) for kind in kinds), rewards.max() / _CAP)
    solve = _program(kinds, copies, budget, at_most, discount)
    while True:
        value, shares, losses = solve(np.maximum(rewards / scale, -_CAP) * weights)
        is_capped = rewards / scale < -_CAP
        if shares[is_capped].sum() < _UNUSED:
            bound = float(value * scale * copies.max() + shift)
            return Relaxed(bound, shares * copies, losses * scale / weights)
        scale *= 100


class _Balance(NamedTuple):
    """One kind's equations: Σ_a outflow[a] x[a] = totals + spread."""

    outflow: Array  # (2, S, S)
    totals: Array  # (S,)
    spread: Array  # (S,), what starting a few arms everywhere adds


def _balance(kind: Kind, discount: float) -> _Balance:
    size = len(kind.initial)
    outflow = np.eye(size) - discount * kind.transitions.transpose(0, 2, 1)
    totals = np.zeros(size)
    spread = np.zeros(size)
    if discount < 1:
        outflow /= 1 - discount
        totals[1:] = kind.initial[1:]
        spread[1:] = _EVERYWHERE * (1 / size - kind.initial[1:])
    # One balance follows from the others, and makes room for Σx = 1.
    outflow[:, 0] = 1
    totals[0] = 1
    return _Balance(outflow, totals, spread)


def _program(
    kinds: Sequence[Kind], copies: Array, budget: int, at_most: bool, discount: float
) -> Callable[[Array], tuple[float, Array, Array]]:
    """From an objective to its maximum, the frequencies and their reduced costs."""
    from scipy.optimize import linprog
    from scipy.sparse import block_diag, csr_array, hstack

    balances = [_balance(kind, discount) for kind in kinds]
    flows = [block_diag([csr_array(own.outflow[action]) for own in balances]) for action in range(2)]
    totals = np.concatenate([own.totals for own in balances])
    spread = np.concatenate([own.spread for own in balances])
    activations = np.concatenate([np.zeros(len(copies)), copies]) / copies.max()
    fewest = 0 if at_most else budget
    constraints = {
        "A_ub": csr_array(np.array([activations, -activations])),
        "b_ub": np.array([budget, -fewest]) / copies.max(),
        "A_eq": hstack(flows),
        "b_eq": totals + spread,
    }

    def solve(objective: Array) -> tuple[float, Array, Array]:
        for options in (_TIGHT, None):
            found = linprog(-objective.reshape(-1), **constraints, options=options)
            if found.success:
                maximum = found.eqlin.marginals @ spread - found.fun
                return maximum, found.x.reshape(2, -1), found.lower.marginals.reshape(2, -1)
        raise RunError(f"the relaxation's linear program failed: {found.message}")

    return solve
