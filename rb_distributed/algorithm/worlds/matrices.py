"""The world of a problem's own transition matrices.

A transition uses one uniform number per (arm, step), whatever the action. Two policies run with one
seed therefore share their luck, which is what makes paired regret precise.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.selection.selector import Selector, select
from rb_distributed.algorithm.selection.tables import Tables, indices, note_step
from rb_distributed.algorithm.worlds.points import Points, in_points
from rb_distributed.algorithm.worlds.world import Played, World
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.streams import INITIAL_STATE, TRANSITION, branch, step_key, uniform
from rb_distributed.problem.arrays import Arms, true_matrices
from rb_distributed.problem.model import Problem


class Dynamics(NamedTuple):
    """How k arms really behave, as kernels take it."""

    seed: int
    numbers: Array  # (k,)
    group: Array  # (k,)
    matrices: Array  # (M, S, S)
    matrix_of_arm: Array  # (k, A)
    initial: Array  # (G, S)
    reward_digits: Array  # (1 or 2, R, A, S)
    reward_rows: Array  # (k,)


class MatrixWorld(World):
    def __init__(self, dynamics: Dynamics) -> None:
        self._as_sent = dynamics

    @classmethod
    def of(cls, problem: Problem, arms: Arms, seed: int) -> Self:
        truth = true_matrices(problem, arms)
        rewards = in_points(arms)[1], arms.reward_rows
        return cls(
            Dynamics(seed, arms.numbers, arms.group, truth.table, truth.of_arm, arms.initial, *rewards)
        )

    def part(self, own: slice) -> Self:
        """The world of some of these arms, which shares its tables with this one."""
        whole = self._as_sent
        return type(self)(
            whole._replace(
                numbers=whole.numbers[own],
                group=whole.group[own],
                matrix_of_arm=whole.matrix_of_arm[own],
                reward_rows=whole.reward_rows[own],
            )
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        seed, *arrays = self._as_sent
        return Dynamics._make((seed, *map(read_only, arrays)))

    def start(self) -> Array:
        return _initial_states(self.dynamics)

    def step(self, step: int, states: Array, actions: Array) -> tuple[Array, int]:
        successors, *digits = move(self.dynamics, step, states, actions)
        return successors, Points.whole(digits[: len(self.dynamics.reward_digits)])

    def play(self, tables: Tables, selector: Selector, step: int, budgets: Array, states: Array) -> Played:
        """The fast path: many steps in one compiled call."""
        actions, successors, digits, doubled = _play(
            self.dynamics, tables, selector.rota, selector.at_most, step, budgets, states
        )
        return Played(actions, successors, Points(digits), doubled)


@kernel
def _initial_states(world: Dynamics) -> Array:
    key = step_key(world.seed, INITIAL_STATE, 0)
    states = np.empty(len(world.numbers), np.int16)
    for i in range(len(states)):
        states[i] = _draw(world.initial, world.group[i], uniform(branch(key, world.numbers[i])))
    return states


@kernel
def move(world: Dynamics, step: int, states: Array, actions: Array) -> tuple[Array, int, int]:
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
        first += world.reward_digits[0, world.reward_rows[i], action, state]
        row = world.matrix_of_arm[i, action] * width + state
        successors[i] = _draw(rows, row, uniform(branch(key, world.numbers[i])))
    for i in range(len(states) if len(world.reward_digits) > 1 else 0):
        second += world.reward_digits[1, world.reward_rows[i], np.uint8(actions[i]), states[i]]
    return successors, first, second


@kernel
def _play(
    world: Dynamics,
    tables: Tables,
    rota: Rota | None,
    at_most: bool,
    step: int,
    budgets: Array,
    states: Array,
) -> tuple[Array, Array, Array, bool]:
    actions = np.empty((len(budgets), len(states)), np.bool_)
    successors = np.empty(actions.shape, np.int16)
    digits = np.empty((len(budgets), 2), np.int64)
    t = 0
    doubled = False
    while t < len(budgets) and not doubled:
        offered = indices(tables, states)
        chosen = select(rota, offered, world.numbers, budgets[t], at_most, world.seed, step + t)
        doubled = note_step(tables, states, chosen)
        states, digits[t, 0], digits[t, 1] = move(world, step + t, states, chosen)
        for i in range(len(states)):
            actions[t, i] = chosen[i]
            successors[t, i] = states[i]
        t += 1
    return actions[:t], successors[:t], digits[:t, : len(world.reward_digits)], doubled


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
