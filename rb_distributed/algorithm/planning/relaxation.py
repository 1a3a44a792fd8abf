"""Whittle's relaxation: the budgets need only hold on average, so its optimum bounds every policy's gain.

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
    """The optimum per step. The arrays are (A, all states of all kinds), but for `prices`."""

    bound: float
    arms: Array  # how many take that action in that state
    losses: Array  # what one of them loses by it, in all, against the best action
    prices: Array  # (B,): what one more unit of each budget would earn


def relax(kinds: Sequence[Kind], budgets: Array, at_most: bool, discount: float = 1.0) -> Relaxed:
    """The long run, or with a discount the weighted mean of the steps from the initial states on."""
    actions = max(len(kind.rewards) for kind in kinds)
    scale = finest(fine_span(kind.rewards) for kind in kinds)
    centres = [centre_of(kind.rewards) for kind in kinds]
    is_own = np.arange(actions)[:, None] < np.concatenate(
        [np.full(len(k.initial), len(k.rewards)) for k in kinds]
    )
    kinds = [_with_actions(kind, actions) for kind in kinds]
    rewards = np.hstack([kind.rewards - centre for kind, centre in zip(kinds, centres, strict=True)])
    shift = sum(centre * kind.copies for kind, centre in zip(kinds, centres, strict=True))
    copies = np.concatenate([np.full(len(kind.initial), kind.copies) for kind in kinds])
    weights = copies / copies.max()
    scale = max(scale, rewards.max() / _CAP)
    solve = _program(kinds, copies, budgets, at_most, discount)
    while True:
        value, shares, losses, prices = solve(np.maximum(rewards / scale, -_CAP) * weights)
        is_capped = rewards / scale < -_CAP
        if shares[is_capped].sum() < _UNUSED:
            bound = float(value * scale * copies.max() + shift)
            arms = np.where(is_own, shares, 0)
            arms[0] += np.where(is_own, 0, shares).sum(axis=0)
            return Relaxed(bound, arms * copies, losses * scale / weights, prices * scale)
        scale *= 100


def _with_actions(kind: Kind, actions: int) -> Kind:
    """Its first action stands in for those that it lacks."""
    own = np.arange(actions) * (np.arange(actions) < len(kind.rewards))
    return kind._replace(
        transitions=kind.transitions[own], rewards=kind.rewards[own], costs=kind.costs[:, own]
    )


class _Balance(NamedTuple):
    """One kind's equations: Σ_a outflow[a] x[a] = totals + spread."""

    outflow: Array  # (A, S, S)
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
    kinds: Sequence[Kind], copies: Array, budgets: Array, at_most: bool, discount: float
) -> Callable[[Array], tuple[float, Array, Array, Array]]:
    """From an objective to its maximum, the frequencies, their reduced costs, and the budgets' prices."""
    from scipy.optimize import linprog
    from scipy.sparse import block_diag, csr_array, hstack

    balances = [_balance(kind, discount) for kind in kinds]
    actions = len(kinds[0].rewards)
    flows = [block_diag([csr_array(own.outflow[action]) for own in balances]) for action in range(actions)]
    totals = np.concatenate([own.totals for own in balances])
    spread = np.concatenate([own.spread for own in balances])
    costs = np.concatenate([kind.costs for kind in kinds], axis=-1)
    units = np.array([np.median(own[own > 0]) if own.any() else 1.0 for own in costs])
    spending = (costs * copies).reshape(len(costs), -1) / (units[:, None] * copies.max())
    most = budgets / (units * copies.max())
    constraints = {
        "A_ub": csr_array(np.vstack([spending, -spending])),
        "b_ub": np.concatenate([most, -most * (not at_most)]),
        "A_eq": hstack(flows),
        "b_eq": totals + spread,
    }

    def solve(objective: Array) -> tuple[float, Array, Array, Array]:
        for options in (_TIGHT, None):
            found = linprog(-objective.reshape(-1), **constraints, options=options)
            if found.success:
                maximum = found.eqlin.marginals @ spread - found.fun
                of_most, of_least = found.ineqlin.marginals.reshape(2, -1)
                prices = (of_least * (not at_most) - of_most) / units + 0.0
                return (
                    maximum,
                    found.x.reshape(actions, -1),
                    found.lower.marginals.reshape(actions, -1),
                    prices,
                )
        raise RunError(f"the relaxation's linear program failed: {found.message}")

    return solve
