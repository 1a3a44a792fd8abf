"""The simulator. It holds the true model, and no learner holds it.

A transition uses one uniform number per (arm, step), whatever the action. Two policies run with one
seed therefore share their luck, which is what makes paired regret precise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.learning.purposes import INITIAL_STATE, TRANSITION
from rb_distributed.learning.rota import Rota, select
from rb_distributed.numerics.arrays import Array, read_only
from rb_distributed.numerics.compiled import inlined, kernel
from rb_distributed.numerics.streams import branch, step_key, uniform
from rb_distributed.problem.arrays import DIGIT_BITS, Arms, Dynamics


class World(NamedTuple):
    """The fields of `Arms` and `Dynamics` that kernels need."""

    seed: int
    numbers: Array
    group: Array
    matrices: Array
    matrix_of_arm: Array
    initial: Array
    reward_points: Array


class Policy(NamedTuple):
    """Index tables (n, S), to be followed until a count doubles."""

    table: Array
    left: Array
    at_most: bool


def world_of(arms: Arms, dynamics: Dynamics, seed: int) -> World:
    truth = dynamics.truth
    arrays = arms.numbers, arms.group, truth.table, truth.of_arm, dynamics.initial, dynamics.reward_points
    return World(seed, *map(read_only, arrays))


@kernel
def initial_states(world: World) -> Array:
    key, states = step_key(world.seed, INITIAL_STATE, 0), np.empty(len(world.numbers), np.int16)
    for i in range(len(states)):
        states[i] = _draw(world.initial, world.group[i], uniform(branch(key, world.numbers[i])))
    return states


@kernel
def move(world: World, step: int, states: Array, actions: Array) -> tuple[Array, int, int]:
    """One step of all arms: their next states, and the two digits of their summed reward."""
    key, successors = step_key(world.seed, TRANSITION, step), np.empty(len(states), np.int16)
    width, first, second = world.matrices.shape[-1], 0, 0
    rows = world.matrices.reshape(-1, width)
    for i in range(len(states)):
        action, state = np.uint8(actions[i]), np.uint16(states[i])
        first += world.reward_points[0, world.group[i], action, state]
        row = world.matrix_of_arm[i, action] * width + state
        successors[i] = _draw(rows, row, uniform(branch(key, world.numbers[i])))
    for i in range(len(states) if len(world.reward_points) > 1 else 0):
        second += world.reward_points[1, world.group[i], np.uint8(actions[i]), states[i]]
    return successors, first, second


def whole_points(digits: Sequence[int]) -> int:
    return digits[0] if len(digits) == 1 else (digits[0] << DIGIT_BITS) + digits[1]


@kernel
def play(
    world: World, policy: Policy, step: int, budgets: Array, states: Array, rota: Rota | None
) -> tuple[Array, Array, Array, bool]:
    """Follow `policy` from `step` for at most one step per budget, counting `policy.left` down.

    Returns the actions and next states (L, n), the rewards' digits (L, D), and whether a count doubled.
    """
    count, steps = len(states), len(budgets)
    actions, successors = np.empty((steps, count), np.bool_), np.empty((steps, count), np.int16)
    points, indices = np.empty((steps, 2), np.int64), np.empty(count)
    played, doubled = 0, False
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
            actions[played, i], successors[played, i] = chosen[i], reached[i]
        states, played = reached, played + 1
    return actions[:played], successors[:played], points[:played, : len(world.reward_points)], doubled


@inlined
def _draw(rows: Array, row: int, u: float) -> int:
    """Invert the distribution function of rows[row] at u."""
    total, state = 0.0, 0
    for j in range(rows.shape[1] - 1):
        total += rows[row, j]
        state += total <= u
    while rows[row, state] == 0:  # only if rounding left the row's sum below u
        state -= 1
    return state
