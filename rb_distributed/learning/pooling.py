"""The pooled prior: each row's Dirichlet parameters, fitted to all the arms of a group."""

import math
from collections.abc import Sequence

import numpy as np

from rb_distributed.learning.posterior import Posterior
from rb_distributed.problem.numbers import Array

FIRST_REFIT = 2
_COUNT_BITS = 31


def next_refit(step: int) -> int:
    return max(step + 1, math.ceil(1.3 * step))


def histogram(posterior: Posterior) -> tuple[Array, Array]:
    counts = posterior.counts
    with_totals = np.concatenate([counts, counts.sum(axis=-1, keepdims=True, dtype=np.int32)], axis=-1)
    with_totals[posterior.known_of_arm >= 0] = 0
    flat = with_totals.reshape(len(counts), -1)
    arm, cell = flat.nonzero()
    return np.unique(
        (posterior.group[arm].astype(np.int64) * flat.shape[1] + cell) << _COUNT_BITS | flat[arm, cell],
        return_counts=True,
    )


def fit(prior: Array, histograms: Sequence[tuple[Array, Array]]) -> Array:
    from scipy.special import digamma

    keys, inverse = np.unique(np.concatenate([h[0] for h in histograms]), return_inverse=True)
    arms = np.bincount(inverse, np.concatenate([h[1] for h in histograms]))
    cell, count = keys >> _COUNT_BITS, keys & (2**_COUNT_BITS - 1)
    alpha = prior.copy()
    for _ in range(30):
        full = np.concatenate([alpha, alpha.sum(-1, keepdims=True)], -1)
        a = full.reshape(-1)[cell]
        s = np.bincount(cell, arms * (digamma(a + count) - digamma(a)), full.size).reshape(full.shape)
        alpha = np.where(prior > 0, (alpha * s[..., :-1] + 0.1) / (s[..., -1:] + 0.1), 0)
    return alpha
