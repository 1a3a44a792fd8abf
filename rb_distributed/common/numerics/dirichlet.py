"""Dirichlet rows from counter-based streams, in loops that vectorise.

A row is independent Gamma(α) draws divided by their sum. α = 0 gives 0 and α = 1 an exponential E.
Other α use Marsaglia and Tsang's rejection method (2000), with Gamma(α) = Gamma(α + 1) exp(-E/α) below
1. That factor underflows for tiny α, so each row's exponents are first shifted to a maximum of 0.
"""

from typing import Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.elementary import exp, log, sin
from rb_distributed.common.numerics.streams import branch, uniform


@kernel
def dirichlet(concentrations: Array, keys: Array) -> Array:
    """Draw matrices (k, R, S) whose rows are Dirichlet. Matrix i depends on `keys[i]` alone."""
    count, rows, size = concentrations.shape
    alpha = concentrations.reshape(-1)
    cells = rows * size
    streams = np.empty(len(alpha), np.uint64)
    draws = np.empty(len(alpha))
    for i in range(count):
        of_matrix = streams[i * cells : (i + 1) * cells]
        for cell in range(cells):
            of_matrix[cell] = branch(keys[i], cell)
    below_one = 0
    for e in range(len(alpha)):
        exponential = -log(uniform(streams[e]))
        draws[e] = exponential if alpha[e] > 0 else 0.0
        below_one += (alpha[e] > 0) & (alpha[e] < 1)

    factors = _shrinking_factors(alpha, draws, size) if below_one else draws[:0]
    _replace_by_gammas(alpha, streams, draws)
    for e in range(len(factors)):
        draws[e] *= factors[e]

    by_row = draws.reshape(-1, size)
    for r in range(len(by_row)):
        total = 0.0
        for j in range(size):
            total += by_row[r, j]
        scale = 1 / total
        for j in range(size):
            by_row[r, j] *= scale
    return draws.reshape(count, rows, size)


@inlined
def _shrinking_factors(alpha: Array, exponentials: Array, size: int) -> Array:
    exponents = np.empty(len(alpha))
    for e in range(len(alpha)):
        exponent = -exponentials[e] / alpha[e] if alpha[e] > 0 else -np.inf
        exponents[e] = exponent if alpha[e] < 1 else 0.0
    by_row = exponents.reshape(-1, size)
    for r in range(len(by_row)):
        largest = -np.inf
        for j in range(size):
            largest = max(largest, by_row[r, j])
        for j in range(size):
            by_row[r, j] -= largest
    for e in range(len(alpha)):
        exponents[e] = exp(exponents[e])
    return exponents


@inlined
def _replace_by_gammas(alpha: Array, streams: Array, draws: Array) -> None:
    """Draw where α is neither 0 nor 1. Those entries are packed together, and again after each rejection."""
    pending = np.empty(len(alpha), np.uint32)
    count = np.uint64(0)
    for e in range(len(alpha)):
        pending[count] = e
        count += np.uint64((alpha[e] != 1) & (alpha[e] != 0))
    left: Any = np.int64(count)
    shapes = np.empty(left)
    keys = np.empty(left, np.uint64)
    tries = np.empty(left)
    attempt = 0
    while left:
        for p in range(left):
            shapes[p] = alpha[pending[p]]
            keys[p] = streams[pending[p]]
        for p in range(left):
            tries[p] = _try_gamma(shapes[p] + 1 if shapes[p] < 1 else shapes[p], keys[p], 3 * attempt)
        rejected = 0
        for p in range(left):
            draws[pending[p]] = tries[p]
            pending[rejected] = pending[p]
            rejected += tries[p] < 0
        left = rejected
        attempt = attempt + 1


@inlined
def _try_gamma(shape: float, key: np.uint64, counter: int) -> float:
    """One attempt at Gamma(shape ≥ 1), or -1 if it is rejected."""
    radius = np.sqrt(-2 * log(uniform(branch(key, counter))))
    normal = radius * sin(np.pi * (uniform(branch(key, counter + 1)) - 0.5))
    d = shape - 1 / 3
    root = 1 + normal / np.sqrt(9 * d)
    v = root * root * root
    bound = 0.5 * normal * normal + d * (1 - v + log(max(v, 1e-300)))
    return float(d * v) if (v > 0) & (log(uniform(branch(key, counter + 2))) < bound) else -1.0
