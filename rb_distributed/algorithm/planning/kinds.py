"""A known problem as a list of distinct arms."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.group import Group
from rb_distributed.problem.numbers import PROBABILITY_DUST


class Kind(NamedTuple):
    """`copies` identical arms."""

    transitions: Array  # (2, S, S)
    rewards: Array  # (2, S)
    initial: Array  # (S,)
    copies: int


def distinct_arms(group: Group) -> tuple[Array, Array, Array]:
    """Views of the passive and active transitions and of the rewards, of one arm or all unlike ones."""
    parts = np.asarray(group.matrices(0)), np.asarray(group.matrices(1)), group.arm_rewards()
    count = max(map(len, parts))
    passive, active, rewards = (np.broadcast_to(part, (count, *part.shape[1:])) for part in parts)
    return passive, active, rewards


def kinds_of(group: Group, which: slice = slice(None)) -> list[Kind]:
    passive, active, rewards = distinct_arms(group)
    stack = np.stack([passive[which], active[which]], axis=1)
    stack[stack < PROBABILITY_DUST] = 0  # in the long run, even that would open a closed class
    initial = group.initial_distribution()
    copies = 1 if len(passive) > 1 else group.count or 0
    return [
        Kind(moves, own, initial, copies) for moves, own in zip(stack, rewards[which].copy(), strict=True)
    ]
