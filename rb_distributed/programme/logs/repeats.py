"""Readings of one arm at one time that disagree."""

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import reward_tables
from rb_distributed.problem.log_layout import Repeats
from rb_distributed.problem.model import Problem


def standing_rows(arm: Array, time: Array, reward: Array, repeats: Repeats) -> Array:
    """For each row, the one that counts in its place. `reward` is infinite where the state is missing."""
    rows = np.arange(len(arm))
    preference = {"first": rows, "last": -rows, "worst": reward}[repeats]
    order = np.lexsort((preference, np.isinf(reward), time, arm))
    leads = np.ones(len(arm), bool)
    leads[1:] = (np.diff(arm[order]) != 0) | (np.diff(time[order]) != 0)
    standing = np.empty_like(rows)
    standing[order] = order[leads][np.cumsum(leads) - 1]
    return standing


def worth_of(problem: Problem, group: Array, state: Array) -> Array:
    """Each row's passive reward."""
    return np.where(state == MISSING, np.inf, reward_tables(problem)[group, 0, state])
