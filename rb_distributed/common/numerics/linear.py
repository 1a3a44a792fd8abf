"""Linear systems that need no row swaps, such as I - βP or a positive definite one, on floats or on lanes.

Unlike LAPACK's, the answers have the same bits on every machine.
"""

from typing import Any

from rb_distributed.common.numerics.compiled import inlined
from rb_distributed.common.numerics.lanes import anywhere


@inlined
def factor(matrix: Any) -> None:
    """Into L and U, in place. The diagonal holds the reciprocals of U's."""
    size = len(matrix)
    for k in range(size):
        matrix[k, k] = 1.0 / matrix[k, k]
        for i in range(k + 1, size):
            multiple = matrix[i, k] * matrix[k, k]
            matrix[i, k] = multiple
            if anywhere(multiple != 0.0):
                for j in range(k + 1, size):
                    matrix[i, j] = matrix[i, j] - multiple * matrix[k, j]


@inlined
def solve(factors: Any, vector: Any) -> None:
    """vector ← matrix⁻¹ vector."""
    size = len(vector)
    for i in range(size):
        rest = vector[i]
        for j in range(i):
            rest = rest - factors[i, j] * vector[j]
        vector[i] = rest
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, size):
            rest = rest - factors[i, j] * vector[j]
        vector[i] = rest * factors[i, i]


@inlined
def solve_transposed(factors: Any, vector: Any) -> None:
    """vector ← vector matrix⁻¹."""
    size = len(vector)
    for i in range(size):
        rest = vector[i]
        for j in range(i):
            rest = rest - factors[j, i] * vector[j]
        vector[i] = rest * factors[i, i]
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, size):
            rest = rest - factors[j, i] * vector[j]
        vector[i] = rest
