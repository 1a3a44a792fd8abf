"""The exact posterior over K candidates. With n an arm's counts and P_k candidate k's transitions,

    weight_k ∝ prior_k · Π P_k(a, s, s') ^ n(a, s, s').

Where that is zero for every k, the candidates that rule out the fewest of the arm's moves share the weight,
by the likelihood of the other moves. This is the limit as the chance of a forbidden move goes to zero.

The weights follow from the counts alone, so nothing more is saved, and a corrected count corrects them.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.elementary import exp


class Scoring(NamedTuple):
    """What turns an arm's counts into weights, for the C moves on which the candidates disagree."""

    cells: Array  # (C,) their places among an arm's flattened counts
    log_chances: Array  # (C, K)
    log_prior: Array  # (K,)


@kernel
def posterior_weights(scoring: Scoring, counts: Array, which: Array) -> Array:
    """(k, K) for the arms at `which`. `counts` has a flat row for every arm."""
    weights = np.empty((len(which), len(scoring.log_prior)))
    for w, arm in enumerate(which):
        _weigh(scoring, counts[arm], weights[w])
        weights[w] /= weights[w].sum()
    return weights


@kernel
def draw_candidates(scoring: Scoring, counts: Array, which: Array, luck: Array) -> Array:
    """The number of one candidate for each arm, drawn from its posterior by its uniform number in `luck`."""
    drawn = np.empty(len(which), np.int64)
    weights = np.empty(len(scoring.log_prior))
    for w, arm in enumerate(which):
        _weigh(scoring, counts[arm], weights)
        total = 0.0
        for k in range(len(weights)):
            total += weights[k]
            weights[k] = total
        passed = 0
        for k in range(len(weights)):
            passed += weights[k] < luck[w] * total
        drawn[w] = passed
    return drawn


@kernel
def weighted_means(weights: Array, values: Array) -> Array:
    """(k, K) times (K, C). Unlike BLAS, it rounds an arm's row alike in a batch of any size."""
    means = np.zeros((len(weights), values.shape[1]))
    for w in range(len(weights)):
        for k in range(len(values)):
            weight = weights[w, k]
            if weight > 0:
                for c in range(values.shape[1]):
                    means[w, c] += weight * values[k, c]
    return means


@inlined
def _weigh(scoring: Scoring, counts: Array, weights: Array) -> None:
    """One arm's weights, scaled so that the largest is 1."""
    log_chances = scoring.log_chances
    for k in range(len(weights)):
        weights[k] = scoring.log_prior[k]
    for c, cell in enumerate(scoring.cells):
        count = float(counts[cell])
        if count > 0:
            for k in range(len(weights)):
                weights[k] += count * log_chances[c, k]
    best = _largest(weights)
    if best == -np.inf:
        _score_the_least_wrong(scoring, counts, weights)
        best = _largest(weights)
    for k in range(len(weights)):
        weights[k] = exp(weights[k] - best)


@inlined
def _largest(scores: Array) -> float:
    best = -np.inf
    for k in range(len(scores)):
        best = scores[k] if scores[k] > best else best
    return best


@kernel
def _score_the_least_wrong(scoring: Scoring, counts: Array, scores: Array) -> None:
    misses = np.zeros(len(scores), np.int64)
    for k in range(len(scores)):
        scores[k] = scoring.log_prior[k]
        for c, cell in enumerate(scoring.cells):
            if scoring.log_chances[c, k] == -np.inf:
                misses[k] += counts[cell]
            else:
                scores[k] += counts[cell] * scoring.log_chances[c, k]
    fewest = misses.min()
    for k in range(len(scores)):
        if misses[k] > fewest:
            scores[k] = -np.inf
