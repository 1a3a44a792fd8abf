"""The Dirichlet-multinomial likelihood of arms whose mean rows are a softmax of their features' effects.

`weights` is (columns, A S S), and `base` (A, S, S) holds the logarithm of the problem's own prior, which is
minus infinity for a move that cannot happen and for a known action.
"""

import numpy as np

from rb_distributed.algorithm.learning.priors.encoding import Design
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.elementary import exp, log

_DIRECT_TERMS = 8
_LEAST_MEAN = 1e-12


@kernel
def log_likelihood(
    design: Design, counts: Array, base: Array, weights: Array, concentration: float
) -> tuple[Array, Array, float]:
    """Each arm's, and the gradients of their sum in `weights` and in the concentration's logarithm."""
    actions, _, size = base.shape
    values = np.zeros(len(counts))
    gradient = np.zeros(weights.shape)
    by_concentration = 0.0
    logits = np.empty(weights.shape[1])
    pulls = np.empty(weights.shape[1])
    mean = np.empty(size)
    for i in range(len(counts)):
        _logits(design, i, base, weights, logits)
        for row in range(actions * size):
            first = row * size
            visits = 0
            pull = 0.0
            for j in range(size):
                visits += counts[i, first + j]
                pulls[first + j] = 0.0
            if not visits:
                continue
            _softmax(logits, first, mean)
            for j in range(size):
                if counts[i, first + j]:
                    value, pulls[first + j] = _rising(concentration * mean[j], counts[i, first + j])
                    values[i] += value
                    pull += pulls[first + j]
            for j in range(size):
                pulls[first + j] -= mean[j] * pull
            value, total_pull = _rising(concentration, visits)
            values[i] -= value
            by_concentration += pull - total_pull
        for d in range(design.dense.shape[1]):
            x = design.dense[i, d]
            for cell in range(len(pulls)):
                gradient[d, cell] += x * pulls[cell]
        for level in design.levels[i]:
            for cell in range(len(pulls) if level >= 0 else 0):
                gradient[level, cell] += pulls[cell]
    return values, gradient, by_concentration


@kernel
def mean_rows(design: Design, base: Array, weights: Array) -> Array:
    """(k, A, S, S), and zero in the rows of a known action."""
    actions, _, size = base.shape
    count = len(design.dense)
    means = np.empty((count, actions * size, size))
    logits = np.empty(weights.shape[1])
    for i in range(count):
        _logits(design, i, base, weights, logits)
        for row in range(actions * size):
            _softmax(logits, row * size, means[i, row])
    return means.reshape(count, actions, size, size)


@inlined
def _logits(design: Design, arm: int, base: Array, weights: Array, out: Array) -> None:
    flat = base.reshape(-1)
    for cell in range(len(out)):
        out[cell] = flat[cell]
    for d in range(design.dense.shape[1]):
        x = design.dense[arm, d]
        for cell in range(len(out)):
            out[cell] += x * weights[d, cell]
    for level in design.levels[arm]:
        for cell in range(len(out) if level >= 0 else 0):
            out[cell] += weights[level, cell]


@inlined
def _softmax(logits: Array, first: int, out: Array) -> None:
    largest = -np.inf
    total = 0.0
    for j in range(len(out)):
        largest = max(largest, logits[first + j])
    for j in range(len(out)):
        out[j] = max(exp(logits[first + j] - largest), _LEAST_MEAN) if logits[first + j] > -np.inf else 0.0
        total += out[j]
    for j in range(len(out) if total else 0):
        out[j] /= total


@inlined
def _rising(alpha: float, count: int) -> tuple[float, float]:
    """ln Γ(α + count) - ln Γ(α), and its derivative in ln α: term by term, then by Stirling's series."""
    product = 1.0
    slope = 0.0
    for k in range(min(count, _DIRECT_TERMS)):
        slope = slope * (alpha + k) + product
        product = product * (alpha + k)
    value = log(product)
    slope = slope / product
    if count > _DIRECT_TERMS:
        for x, sign in ((alpha + count, 1.0), (alpha + _DIRECT_TERMS, -1.0)):
            logarithm = log(x)
            r = 1 / x
            value += sign * ((x - 0.5) * logarithm - x + r * (1 / 12 - r * r / 360))
            slope += sign * (logarithm - r * (0.5 + r * (1 / 12 - r * r / 120)))
    return value, alpha * slope
