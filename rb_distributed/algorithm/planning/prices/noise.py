"""Gumbel noise, under which the best of some actions is a draw from their soft maximum."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.numerics.elementary import log
from rb_distributed.common.numerics.streams import BID, branch, step_key, uniform


@kernel
def perturbed(q: Array, heat: Array, seed: int, arms: Array, step: int) -> Array:
    """`q` (k, A) of the arms with these numbers, with noise at each one's heat."""
    key = step_key(seed, BID, step)
    noisy = np.empty(q.shape)
    for a in range(q.shape[1]):
        for i in range(len(q)):
            noisy[i, a] = q[i, a] - heat[i] * log(-log(uniform(branch(branch(key, arms[i]), a))))
    return noisy
