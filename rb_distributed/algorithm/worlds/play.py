"""Following index tables in the simulated world, for many steps in one call."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.selection.rules import select
from rb_distributed.algorithm.worlds.matrices import World, move
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel

Played = tuple[Array, Array, Array, bool]


class Policy(NamedTuple):
    """Index tables (n, S), to be followed until a count doubles."""

    table: Array
    left: Array
    at_most: bool


@kernel
def play(world: World, policy: Policy, step: int, budgets: Array, states: Array, rota: Rota | None) -> Played:
    """Follow `policy` from `step` for at most one step per budget, counting `policy.left` down.

    Returns the actions and next states (L, n), the rewards' digits (L, D), and whether a count doubled.
    """
    count = len(states)
    steps = len(budgets)
    actions = np.empty((steps, count), np.bool_)
    successors = np.empty((steps, count), np.int16)
    points = np.empty((steps, 2), np.int64)
    indices = np.empty(count)
    played = 0
    doubled = False
    while played < steps and not doubled:
        for i in range(count):
            indices[i] = policy.table[i, states[i]]
        chosen = select(
            rota, indices, world.numbers, budgets[played], policy.at_most, world.seed, step + played
        )
        reached, points[played, 0], points[played, 1] = move(world, step + played, states, chosen)
        for i in range(count):
            policy.left[i, np.uint8(chosen[i]), states[i]] -= 1
            doubled |= policy.left[i, np.uint8(chosen[i]), states[i]] < 0
            actions[played, i] = chosen[i]
            successors[played, i] = reached[i]
        states = reached
        played += 1
    return actions[:played], successors[:played], points[:played, : len(world.reward_points)], doubled
