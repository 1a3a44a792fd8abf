"""A problem as arrays, split into what a learner may know and what only a simulator may.

Shapes: k arms, G groups, S the largest number of states. Smaller groups are padded with zeros.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.model import ACTIONS, Group, Problem


@dataclass(frozen=True)
class Matrices:
    """Transition matrices, stored once for all the arms that share them."""

    table: Array  # (M, S, S)
    of_arm: Array  # (k, 2): the position in `table` per action, or -1 for none


@dataclass(frozen=True)
class Arms:
    """What a learner may know about some of a problem's arms."""

    numbers: Array  # (k,), which key the random streams
    group: Array  # (k,)
    sizes: Array  # (G,) numbers of states
    rewards: Array  # (G, 2, S)
    prior: Array  # (G, 2, S, S)
    known: Matrices
    discount: float
    total: int  # of arms in the whole problem

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def width(self) -> int:
        return int(self.rewards.shape[-1])


@dataclass(frozen=True)
class Dynamics:
    """How the same arms really behave."""

    truth: Matrices
    initial: Array  # (G, S)
    reward_points: Array  # (G, 2, S) rewards as whole multiples of `reward_unit`


def simulated_groups(problem: Problem) -> Array:
    """The group of each arm, (n,)."""
    counts = [group.count or 0 for group in problem.group]
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def arms_of(problem: Problem, numbers: Array, group_of_all: Array) -> Arms:
    """The learner's view of the arms `numbers`, given the group of every arm."""
    width, group, total = problem.width, group_of_all[numbers], len(group_of_all)
    rewards, prior = np.zeros((len(problem.group), 2, width)), np.zeros((len(problem.group), 2, width, width))
    for g, each in enumerate(problem.group):
        rewards[g, :, : each.size] = each.reward_table()
        for action, word in enumerate(ACTIONS):
            if word not in each.known:
                prior[g, action, : each.size, : each.size] = each.concentrations(action)
    return Arms(
        numbers=numbers.astype(np.int64),
        group=group.astype(np.int32),
        sizes=np.array([each.size for each in problem.group]),
        rewards=rewards,
        prior=prior,
        known=_matrices(problem, numbers, group, lambda each, word: word in each.known),
        discount=problem.discount,
        total=total,
    )


def dynamics_of(problem: Problem, arms: Arms) -> Dynamics:
    initial = np.zeros((len(problem.group), arms.width))
    for g, each in enumerate(problem.group):
        initial[g, : each.size] = each.initial_distribution()
    return Dynamics(
        truth=_matrices(problem, arms.numbers, arms.group, lambda each, word: True),
        initial=initial,
        reward_points=np.rint(arms.rewards / reward_unit(problem, arms)).astype(np.int64),
    )


def reward_unit(problem: Problem, arms: Arms) -> float:
    """The finest unit in which a step's reward fits 63 bits. Integer sums do not depend on the layout."""
    largest_sum = max(problem.arms * np.abs(arms.rewards).max(), 1e-280)
    return 2.0 ** (math.frexp(largest_sum)[1] - 62)


def _matrices(
    problem: Problem, numbers: Array, group: Array, wanted: Callable[[Group, str], bool]
) -> Matrices:
    of_arm = np.full((len(numbers), 2), -1, np.int32)
    by_group = np.argsort(group, kind="stable")
    members = np.split(by_group, np.searchsorted(group[by_group], np.arange(1, len(problem.group))))
    parts, first_arm, stored = [], 0, 0
    for each, arms in zip(problem.group, members, strict=True):
        for action, word in enumerate(ACTIONS):
            stack = each.matrices(action) if len(arms) and wanted(each, word) else None
            if stack is not None:
                rows = numbers[arms] - first_arm if len(stack) > 1 else np.zeros(1, int)
                of_arm[arms, action] = stored + np.arange(len(rows))
                parts.append((stored, stack, rows))
                stored += len(rows)
        first_arm += each.count or 0
    table = np.zeros((stored, problem.width, problem.width))
    for start, stack, rows in parts:
        size = stack.shape[-1]
        # "clip" lets NumPy copy straight into the table, without a second array as large.
        np.take(stack, rows, axis=0, out=table[start : start + len(rows), :size, :size], mode="clip")
    return Matrices(table, of_arm)
