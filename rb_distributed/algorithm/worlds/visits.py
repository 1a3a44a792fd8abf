"""Following tables of indices by age, in a world where only acting shows the state."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.by_age.tables import indices_now
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.selection.rules import select
from rb_distributed.algorithm.worlds.matrices import World, move
from rb_distributed.algorithm.worlds.play import Played
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel


class VisitPolicy(NamedTuple):
    """Tables by last reading and age. The other arrays, (n,), change as it is played."""

    table: Array
    seen: Array
    waited: Array
    left: Array  # the readings that an arm can take without doubling their number
    at_most: bool


@kernel
def play_visits(
    world: World, policy: VisitPolicy, step: int, budgets: Array, states: Array, rota: Rota | None
) -> Played:
    """As `play`."""
    actions = np.empty((len(budgets), len(states)), np.bool_)
    successors = np.empty(actions.shape, np.int16)
    points = np.empty((len(budgets), 2), np.int64)
    played = 0
    doubled = False
    while played < len(budgets) and not doubled:
        indices = indices_now(policy.table, policy.seen, policy.waited)
        chosen = select(
            rota, indices, world.numbers, budgets[played], policy.at_most, world.seed, step + played
        )
        reached, points[played, 0], points[played, 1] = move(world, step + played, states, chosen)
        for i in range(len(states)):
            policy.seen[i] = states[i] if chosen[i] else policy.seen[i]
            policy.waited[i] = 0 if chosen[i] else policy.waited[i] + 1
            policy.left[i] -= chosen[i]
            doubled |= policy.left[i] < 0
            actions[played, i] = chosen[i]
            successors[played, i] = reached[i]
        states = reached
        played += 1
    return actions[:played], successors[:played], points[:played, : len(world.reward_points)], doubled
