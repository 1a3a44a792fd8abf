"""Each arm alone against a price for each of H steps: backward for its policy, forward for its spending.

This is the dual of the finite programme that LP-update solves (Gast and Narasimha, arXiv 2410.06307).
"""

from rb_distributed.algorithm.planning.prices.sums import add_tile, needs_curvature
from rb_distributed.algorithm.planning.prices.tile import (
    NEGLIGIBLE,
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


@kernel
def plan_ahead(
    kinds: Kinds, cases: Cases, prices: Array, last_values: Array, tile: Tile, sums: Array, q: Array
) -> None:
    """Add the cases' sums for `prices` (H, B), and write each one's `q` (A,) in its state now.

    After H steps a kind has its `last_values` (S,). `sums` leave out those of the present states.
    """
    kinds, cases, tile = borrowed(kinds), borrowed(cases), borrowed(tile)
    values = as_lanes(tile.values)
    backed_up = as_lanes(tile.backed_up)
    for first in range(0, len(cases.kind), LANES):
        load(kinds, cases, first, tile)
        for lane in range(LANES):
            kind = cases.kind[min(first + lane, len(cases.kind) - 1)]
            for s in range(len(values)):
                tile.values[s, lane] = last_values[kind, s]
        left_out = at_start(tile, values)
        for t in range(len(prices) - 1, -1, -1):
            back_up(kinds, tile, prices[t], t)
            for s in range(len(values)):
                values[s] = backed_up[0, s]
        _go_forward(kinds, tile)
        if needs_curvature(cases, first):
            _find_curvature(kinds, tile)
        backed_up[1, 0] = at_start(tile, values) - left_out
        add_tile(sums, cases, first, tile, tile.backed_up[1, 0])
        for lane, state in enumerate(cases.state[first : first + LANES]):
            for a in range(len(tile.q)):
                q[first + lane, a] = tile.q[a, state, lane]


@inlined
def _go_forward(kinds: Kinds, tile: Tile) -> None:
    steps, actions, size, _ = tile.policy.shape
    moves = as_lanes(tile.moves)
    policy = as_lanes(tile.policy)
    visits = as_lanes(tile.visits)
    for s in range(size):
        visits[0, s] = as_lanes(tile.start)[s]
    for t in range(steps):
        note_spending(tile, t)
        for s in range(size):
            visits[t + 1, s] = like(visits, 0.0)
        for a in range(actions):
            for s in range(size):
                flow = visits[t, s] * policy[t, a, s]
                if not anywhere(flow > NEGLIGIBLE):
                    continue
                flow = where(flow > NEGLIGIBLE, flow, 0.0)
                for move in moves_of(kinds, a * size + s):
                    target = kinds.targets[move]
                    visits[t + 1, target] = visits[t + 1, target] + flow * moves[move]


@inlined
def _find_curvature(kinds: Kinds, tile: Tile) -> None:
    costs_to_go = as_lanes(tile.costs_to_go)
    tile.costs_to_go.fill(0.0)
    tile.curvature.fill(0.0)
    for t in range(len(tile.policy) - 1, -1, -1):
        add_curvature(kinds, tile, t, costs_to_go[t % 2], costs_to_go[1 - t % 2])
