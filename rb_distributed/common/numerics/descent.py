"""L-BFGS (Nocedal, 1980), for the fits that a run repeats at every episode.

SciPy's finds tops as high, but with more evaluations. Its import would slow every such actor and `decide`,
and its sums go through BLAS, whose last bits may differ between the CPUs of a cluster.
"""

from collections.abc import Callable

from rb_distributed.common.numerics.arrays import Array

_MEMORY = 10


def minimise(
    objective: Callable[[Array], tuple[float, Array]], start: Array, curvature: Array, steps: int, gain: float
) -> Array:
    """`curvature` guesses the Hessian's diagonal. It stops when a step should win less than `gain`."""
    point = start
    value, gradient = objective(start)
    history: list[tuple[Array, Array, float]] = []
    for _ in range(steps):
        direction = -_times_inverse_hessian(gradient, history[-_MEMORY:], curvature)
        slope = _dot(gradient, direction)
        length = 1.0 if history else 0.25
        if -slope < gain:
            break
        while not (tried := objective(point + length * direction))[0] <= value + 1e-4 * length * slope:
            if (length := length / 4) < 1e-8:
                return point
        move = length * direction
        change = tried[1] - gradient
        if (bend := _dot(move, change)) > 0:
            history = [*history[-_MEMORY:], (move, change, bend)]
        point = point + move
        value, gradient = tried
    return point


def _times_inverse_hessian(
    vector: Array, history: list[tuple[Array, Array, float]], curvature: Array
) -> Array:
    weights = []
    for move, change, bend in reversed(history):
        weights.append(_dot(move, vector) / bend)
        vector = vector - weights[-1] * change
    vector = vector / curvature
    for _, change, bend in history[-1:]:
        vector = vector * (bend / _dot(change, change / curvature))
    for (move, change, bend), weight in zip(history, reversed(weights), strict=True):
        vector = vector + (weight - _dot(change, vector) / bend) * move
    return vector


def _dot(a: Array, b: Array) -> float:
    return float((a * b).sum())
