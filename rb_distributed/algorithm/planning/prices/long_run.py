"""Each arm alone at prices that never change, by soft policy iteration.

It always starts from values of zero, so an arm's answer follows from its model and the prices alone.
"""

from typing import Any

from rb_distributed.algorithm.planning.prices.sums import add_tile
from rb_distributed.algorithm.planning.prices.tile import (
    Cases,
    Kinds,
    Tile,
    add_curvature,
    at_start,
    back_up,
    load,
    moves_of,
    note_spending,
)
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import borrowed, inlined, kernel
from rb_distributed.common.numerics.lanes import LANES, anywhere, as_lanes, like, where
from rb_distributed.common.numerics.linear import factor, solve, solve_transposed

_MOST_ITERATIONS = 100
_RESIDUAL = 1e-3  # of the heat. One more step of Newton's method follows, which leaves about its square


@kernel
def plan_long_run(
    kinds: Kinds, cases: Cases, prices: Array, tile: Tile, room: Array, sums: Array, q: Array, values: Array
) -> None:
    """Add the cases' value and spending per step to `sums`, and write their kinds' `q` and `values`.

    `tile` is for one step, and `room` is scratch memory (S, S) in lanes.
    """
    kinds, cases, tile = borrowed(kinds), borrowed(cases), borrowed(tile)
    system = as_lanes(room)
    for first in range(0, len(cases.kind), LANES):
        load(kinds, cases, first, tile)
        _iterate(kinds, tile, prices, system)
        _follow_policy(kinds, tile, system)
        as_lanes(tile.backed_up)[1, 0] = (1 - kinds.discount) * at_start(tile, as_lanes(tile.values))
        add_tile(sums, cases, first, tile, tile.backed_up[1, 0])
        for lane, kind in enumerate(cases.kind[first : first + LANES]):
            for s in range(len(system)):
                values[kind, s] = tile.values[s, lane]
                for a in range(len(tile.q)):
                    q[kind, a, s] = tile.q[a, s, lane]


@inlined
def _iterate(kinds: Kinds, tile: Tile, prices: Array, system: Any) -> None:
    """Leaves the optimal values and policy in the tile, and the factors of that policy's system."""
    values = as_lanes(tile.values)
    change = as_lanes(tile.backed_up)[0]
    tolerance = _RESIDUAL * as_lanes(tile.heat)[0]
    tile.values.fill(0.0)
    goes_on = like(values, 1.0)  # a lane stops by itself, whatever its neighbours do
    for iteration in range(_MOST_ITERATIONS + 1):
        back_up(kinds, tile, prices, 0)
        _fill_system(kinds, tile, system)
        factor(system)
        if iteration == _MOST_ITERATIONS or not anywhere(goes_on > 0.0):
            break
        is_off = like(values, 0.0)
        for s in range(len(values)):
            change[s] = change[s] - values[s]
            is_off = where(change[s] * change[s] > tolerance * tolerance, 1.0, is_off)
        solve(system, change)
        for s in range(len(values)):
            values[s] = where(goes_on > 0.0, values[s] + change[s], values[s])
        goes_on = goes_on * is_off


@inlined
def _fill_system(kinds: Kinds, tile: Tile, system: Any) -> None:
    """I - βP, for the transitions P under the tile's policy."""
    moves = as_lanes(tile.moves)
    policy = as_lanes(tile.policy)
    size = len(system)
    for s in range(size):
        for j in range(size):
            system[s, j] = like(system, 0.0)
        system[s, s] = like(system, 1.0)
        for a in range(len(tile.q)):
            for move in moves_of(kinds, a * size + s):
                target = kinds.targets[move]
                system[s, target] = system[s, target] - policy[0, a, s] * moves[move]


@inlined
def _follow_policy(kinds: Kinds, tile: Tile, system: Any) -> None:
    """Its spending from each arm's state on, and the curvature."""
    budgets, actions, size, _ = tile.costs.shape
    visits = as_lanes(tile.visits)
    policy = as_lanes(tile.policy)
    costs_to_go = as_lanes(tile.costs_to_go)
    for s in range(size):
        visits[0, s] = (1 - kinds.discount) * as_lanes(tile.start)[s]
    solve_transposed(system, visits[0])
    note_spending(tile, 0)
    for b in range(budgets):
        for s in range(size):
            cost = like(visits, 0.0)
            for a in range(actions):
                cost = cost + policy[0, a, s] * as_lanes(tile.costs)[b, a, s]
            visits[1, s] = cost
        solve(system, visits[1])
        for s in range(size):
            costs_to_go[0, b, s] = visits[1, s]
    tile.curvature.fill(0.0)
    add_curvature(kinds, tile, 0, costs_to_go[0], costs_to_go[1])
