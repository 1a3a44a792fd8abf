"""A known problem as a list of distinct arms."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem
from rb_distributed.problem.numbers import PROBABILITY_DUST


class Kind(NamedTuple):
    """`copies` identical arms."""

    transitions: Array  # (A, S, S)
    rewards: Array  # (A, S)
    costs: Array  # (B, A, S)
    initial: Array  # (S,)
    copies: int


class DistinctArms(NamedTuple):
    """Views of a group's k unlike arms, or of one if they are all alike."""

    transitions: list[Array]  # (k, S, S) for each action
    rewards: Array  # (k, A, S)
    costs: Array  # (k, B, A, S)


def distinct_arms(problem: Problem, group: Group) -> DistinctArms:
    moves = [np.asarray(group.matrices(action)) for action in range(len(group.actions))]
    parts = *moves, group.arm_rewards(), group.arm_costs(problem.budget_names)
    count = max(map(len, parts))
    *transitions, rewards, costs = (np.broadcast_to(part, (count, *part.shape[1:])) for part in parts)
    return DistinctArms(transitions, rewards, costs)


def kinds_of(problem: Problem, group: Group, which: slice = slice(None)) -> list[Kind]:
    transitions, rewards, costs = distinct_arms(problem, group)
    stack = np.stack([own[which] for own in transitions], axis=1)
    stack[stack < PROBABILITY_DUST] = 0  # in the long run, even that would open a closed class
    initial = group.initial_distribution()
    copies = 1 if len(rewards) > 1 else group.count or 0
    arms = zip(stack, rewards[which].copy(), costs[which].copy(), strict=True)
    return [Kind(*arm, initial, copies) for arm in arms]
