"""A tile of arms, one in each vector lane, and the steps of dynamic programming that all plans share."""

from typing import Any, NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined
from rb_distributed.common.numerics.elementary import exp, log
from rb_distributed.common.numerics.lanes import LANES, aligned_empty, anywhere, as_lanes, like, where

NEGLIGIBLE = 1e-14  # a chance below it counts as zero, which keeps slow subnormal numbers out


class Kinds(NamedTuple):
    """Distinct arms. Rewards are in a common unit, and costs in one for each budget."""

    matrices: Array  # (M, S × S)
    matrix_of_kind: Array  # (K, A)
    rewards: Array  # (K, A, S)
    costs: Array  # (K, B, A, S)
    heat: Array  # (K,)
    discount: float
    # The moves that any of them can make: those of action a from state s are starts[a S + s] and on.
    starts: Array
    targets: Array


class Cases(NamedTuple):
    """Arms of one kind in one state, which share a plan."""

    kind: Array
    state: Array
    copies: Array
    weight: Array  # the arms that it stands for in the curvature, which few cases are asked for


class Tile(NamedTuple):
    """Scratch memory. Each array has a last axis for the lanes, which its comment leaves out."""

    moves: Array  # the discounted chance of each move
    rewards: Array  # (A, S)
    costs: Array  # (B, A, S)
    heat: Array  # (1,)
    start: Array  # (S,): 1 in the arm's state
    values: Array  # (S,)
    q: Array  # (A, S), before the step's own charge
    backed_up: Array  # (2, S): the values a step earlier, and room to work
    policy: Array  # (H, A, S)
    visits: Array  # (H + 1, S), discounted
    spending: Array  # (H B,)
    costs_to_go: Array  # (2, H B, S): at each step and budget, from each state at two consecutive steps
    by_action: Array  # (H B,): likewise after one action
    curvature: Array  # (H B, H B), the upper triangle


def empty_tile(kinds: Kinds, steps: int) -> Tile:
    _, budgets, actions, size = kinds.costs.shape
    prices = steps * budgets
    return Tile(
        moves=aligned_empty(len(kinds.targets)),
        rewards=aligned_empty(actions, size),
        costs=aligned_empty(budgets, actions, size),
        heat=aligned_empty(1),
        start=aligned_empty(size),
        values=aligned_empty(size),
        q=aligned_empty(actions, size),
        backed_up=aligned_empty(2, size),
        policy=aligned_empty(steps, actions, size),
        visits=aligned_empty(steps + 1, size),
        spending=aligned_empty(prices),
        costs_to_go=aligned_empty(2, prices, size),
        by_action=aligned_empty(prices),
        curvature=aligned_empty(prices, prices),
    )


@inlined
def load(kinds: Kinds, cases: Cases, first: int, tile: Tile) -> None:
    """The cases from `first` on. Lanes past their end repeat the last."""
    _, budgets, actions, size = kinds.costs.shape
    for lane in range(LANES):
        case = min(first + lane, len(cases.kind) - 1)
        kind = cases.kind[case]
        tile.heat[0, lane] = kinds.heat[kind]
        for a in range(actions):
            matrix = kinds.matrix_of_kind[kind, a]
            for s in range(size):
                for move in moves_of(kinds, a * size + s):
                    chance = kinds.matrices[matrix, np.uint64(s * size + kinds.targets[move])]
                    tile.moves[move, lane] = kinds.discount * chance if chance > NEGLIGIBLE else 0.0
                tile.rewards[a, s, lane] = kinds.rewards[kind, a, s]
                for b in range(budgets):
                    tile.costs[b, a, s, lane] = kinds.costs[kind, b, a, s]
        for s in range(size):
            tile.start[s, lane] = s == cases.state[case]


@inlined
def moves_of(kinds: Kinds, row: int) -> range:
    """Unsigned, so that indexing by them takes no test for a negative."""
    return range(kinds.starts[np.uint64(row)], kinds.starts[np.uint64(row + 1)])


@inlined
def _expected(kinds: Kinds, moves: Any, row: int, by_state: Any, total: Any) -> Any:
    """`total`, and the discounted mean of `by_state` after the moves of that row."""
    for move in moves_of(kinds, row):
        total = total + moves[move] * by_state[kinds.targets[move]]
    return total


@inlined
def back_up(kinds: Kinds, tile: Tile, prices: Array, t: int) -> None:
    """Bellman's equation at these prices (B,): from `values` follow `q`, `policy[t]` and `backed_up[0]`."""
    budgets, actions, size, _ = tile.costs.shape
    moves = as_lanes(tile.moves)
    rewards = as_lanes(tile.rewards)
    costs = as_lanes(tile.costs)
    values = as_lanes(tile.values)
    q = as_lanes(tile.q)
    policy = as_lanes(tile.policy)
    backed_up = as_lanes(tile.backed_up)
    heat = as_lanes(tile.heat)[0]
    coolness = 1.0 / heat
    for s in range(size):
        best = like(q, -np.inf)
        for a in range(actions):
            value = _expected(kinds, moves, a * size + s, values, rewards[a, s])
            q[a, s] = value
            for b in range(budgets):
                value = value - prices[b] * costs[b, a, s]
            policy[t, a, s] = value
            best = where(value > best, value, best)
        for a in range(actions):
            policy[t, a, s] = (policy[t, a, s] - best) * coolness
        backed_up[0, s] = best

    weights = tile.policy[t].reshape(-1)
    for i in range(len(weights)):
        weights[i] = exp(weights[i])
    for s in range(size):
        total = policy[t, 0, s]
        for a in range(1, actions):
            total = total + policy[t, a, s]
        backed_up[1, s] = total
        scale = 1.0 / total
        for a in range(actions):
            policy[t, a, s] = where(policy[t, a, s] > NEGLIGIBLE, policy[t, a, s] * scale, 0.0)
    totals = tile.backed_up[1].reshape(-1)
    for i in range(len(totals)):
        totals[i] = log(totals[i])
    for s in range(size):
        backed_up[0, s] = backed_up[0, s] + heat * backed_up[1, s]


@inlined
def note_spending(tile: Tile, t: int) -> None:
    """What `policy[t]` spends of each budget over `visits[t]`."""
    budgets, actions, size, _ = tile.costs.shape
    costs = as_lanes(tile.costs)
    policy = as_lanes(tile.policy)
    visits = as_lanes(tile.visits)
    spending = as_lanes(tile.spending)
    for b in range(budgets):
        spent = like(costs, 0.0)
        for a in range(actions):
            for s in range(size):
                spent = spent + visits[t, s] * policy[t, a, s] * costs[b, a, s]
        spending[t * budgets + b] = spent


@inlined
def add_curvature(kinds: Kinds, tile: Tile, t: int, later: Any, now: Any) -> None:
    """Step t's part: the covariance over actions of the costs to go, by the visits and over the heat.

    `later` (H B, S) are the costs to go from the next step, and `now` receives those from this one.
    """
    budgets, actions, size, _ = tile.costs.shape
    moves = as_lanes(tile.moves)
    costs = as_lanes(tile.costs)
    policy = as_lanes(tile.policy)
    own = as_lanes(tile.by_action)
    curvature = as_lanes(tile.curvature)
    coolness = 1.0 / as_lanes(tile.heat)[0]
    first = t * budgets
    last = len(own)
    for s in range(size):
        visits = as_lanes(tile.visits)[t, s]
        merged = like(own, 0.0)  # the chance of the actions so far, whose mean is in `now`
        for u in range(first, last):
            now[u, s] = merged
        for a in range(actions):
            chance = policy[t, a, s]
            if not anywhere(chance > 0.0):
                continue
            part = where(chance > 0.0, chance / (merged + chance), 0.0)
            for u in range(first, last):
                cost = costs[u - first, a, s] if u - first < budgets else like(own, 0.0)
                own[u] = _expected(kinds, moves, a * size + s, later[u], cost) - now[u, s]
                now[u, s] = now[u, s] + part * own[u]
            spread = visits * merged * part
            merged = merged + chance
            if anywhere(spread > 1e-9):
                _add_square(curvature, own, where(spread > 1e-9, spread * coolness, 0.0), first)


@inlined
def _add_square(matrix: Any, vector: Any, factor: Any, first: int) -> None:
    for u in range(first, len(vector)):
        scaled = factor * vector[u]
        for v in range(u, len(vector)):
            matrix[u, v] = matrix[u, v] + scaled * vector[v]


@inlined
def at_start(tile: Tile, by_state: Any) -> Any:
    """Each arm's entry in its own state."""
    start = as_lanes(tile.start)
    picked = like(start, 0.0)
    for s in range(len(start)):
        picked = where(start[s] > 0.0, by_state[s], picked)
    return picked
