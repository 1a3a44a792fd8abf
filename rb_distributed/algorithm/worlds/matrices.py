"""How simulated arms start and move, and what they earn.

A transition uses one uniform number per (arm, step), whatever the action. Two policies run with one
seed therefore share their luck, which is what makes paired regret precise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.streams import INITIAL_STATE, TRANSITION, branch, step_key, uniform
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


def world_of(arms: Arms, dynamics: Dynamics, seed: int) -> World:
    truth = dynamics.truth
    arrays = arms.numbers, arms.group, truth.table, truth.of_arm, dynamics.initial, dynamics.reward_points
    return World(seed, *map(read_only, arrays))


@kernel
def initial_states(world: World) -> Array:
    key = step_key(world.seed, INITIAL_STATE, 0)
    states = np.empty(len(world.numbers), np.int16)
    for i in range(len(states)):
        states[i] = _draw(world.initial, world.group[i], uniform(branch(key, world.numbers[i])))
    return states


@kernel
def move(world: World, step: int, states: Array, actions: Array) -> tuple[Array, int, int]:
    """One step of all arms: their next states, and the two digits of their summed reward."""
    key = step_key(world.seed, TRANSITION, step)
    successors = np.empty(len(states), np.int16)
    width = world.matrices.shape[-1]
    first = 0
    second = 0
    rows = world.matrices.reshape(-1, width)
    for i in range(len(states)):
        action = np.uint8(actions[i])
        state = np.uint16(states[i])
        first += world.reward_points[0, world.group[i], action, state]
        row = world.matrix_of_arm[i, action] * width + state
        successors[i] = _draw(rows, row, uniform(branch(key, world.numbers[i])))
    for i in range(len(states) if len(world.reward_points) > 1 else 0):
        second += world.reward_points[1, world.group[i], np.uint8(actions[i]), states[i]]
    return successors, first, second


def whole_points(digits: Sequence[int]) -> int:
    return digits[0] if len(digits) == 1 else (digits[0] << DIGIT_BITS) + digits[1]


@inlined
def _draw(rows: Array, row: int, u: float) -> int:
    """Invert the distribution function of rows[row] at u."""
    total = 0.0
    state = 0
    for j in range(rows.shape[1] - 1):
        total += rows[row, j]
        state += total <= u
    while rows[row, state] == 0:  # only if rounding left the row's sum below u
        state -= 1
    return state
