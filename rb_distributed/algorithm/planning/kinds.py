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


def kinds_of(group: Group, which: slice = slice(None)) -> list[Kind]:
    passive, active = np.broadcast_arrays(*(np.asarray(group.matrices(a)) for a in range(2)))
    stack = np.stack([passive[which], active[which]], axis=1)
    stack[stack < PROBABILITY_DUST] = 0  # in the long run, even that would open a closed class
    rewards = group.reward_table()
    initial = group.initial_distribution()
    return [Kind(arm, rewards, initial, 1 if len(passive) > 1 else group.count or 0) for arm in stack]
