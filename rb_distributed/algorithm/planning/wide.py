"""Values where a few rewards, such as a penalty, dwarf the differences between the others.

The greedy pass of `whittle.py` updates its advantages, so a penalty's rounding error stays in them after
the penalised action is dropped. Here a policy is evaluated by iterative refinement on

    g + (1 - β) h(s) + β Σ_j P(s, j) (h(s) - h(j)) = r(s),

in which a reward that a state never meets has no part.
"""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

_REFINEMENTS = 3


@kernel
def relative_values(chain: Array, inverse: Array, rewards: Array, discount: float) -> Array:
    """h, zero in the best state. `inverse` is that of I - βP + β/S, and need only be approximate."""
    size = len(rewards)
    best = _times(inverse, rewards).argmax()
    gain = 0.0
    values = np.zeros(size)
    residual = np.empty(size)
    for _ in range(_REFINEMENTS):
        for s in range(size):
            falls = 0.0
            for j in range(size):
                falls += chain[s, j] * (values[s] - values[j])
            residual[s] = (rewards[s] - rewards[best]) - gain - (1 - discount) * values[s] - discount * falls
        change = _times(inverse, residual)
        for s in range(size):
            gain += discount * change[s] / size
            values[s] += change[s] - change[best]
        gain += (1 - discount) * change[best]
    return values


@inlined
def _times(matrix: Array, vector: Array) -> Array:
    """Without BLAS, whose last bits differ between machines."""
    product = np.zeros(len(vector))
    for i in range(len(vector)):
        for j in range(len(vector)):
            product[i] += matrix[i, j] * vector[j]
    return product
