"""The pooled prior: each row's Dirichlet parameters, fitted to all the arms of a group.

This is Dirichlet-multinomial empirical Bayes by Minka's fixed point ("Estimating a Dirichlet
distribution", 2000), with ψ the digamma function, n_ij arm i's counts and α₀ the problem's own prior:

    α_j ← (α_j Σ_i [ψ(α_j + n_ij) - ψ(α_j)] + ε α₀_j) / (Σ_i [ψ(Σα + Σ_j n_ij) - ψ(Σα)] + ε)

ε keeps α near α₀ where there are few counts, and keeps its zeros. The sums need only a histogram of the
counts, which is exact however the arms are split into blocks.
"""

import math
from collections.abc import Sequence

import numpy as np

from rb_distributed.common.numerics.arrays import Array

FIRST_REFIT = 2
_GROWTH = 1.3
# ε, and the number of iterations. On gaps any error of the fit changes their effective counts, and so grows.
_FITTING = 0.1, 30
_FITTING_ON_GAPS = 1.0, 100
_COUNT_BITS = 31
_CELLS_AT_ONCE = 2**20


def next_refit(step: int) -> int:
    return math.ceil(_GROWTH * step)


def histogram(counts: Array, group: Array, prior: Array) -> tuple[Array, Array]:
    """Keys, and how many arms have each. A key packs a positive count with its cell in (G, A, S, S + 1).

    The extra column is the row's total.
    """
    _, actions, _, width = counts.shape
    cells = actions * width * (width + 1)
    possible = prior > 0
    parts = []
    batch = max(1, _CELLS_AT_ONCE // cells)
    for first in range(0, max(len(group), 1), batch):
        arms = slice(first, first + batch)
        # The prior is zero for known actions, and for moves that it rules out but real data may hold.
        allowed = counts[arms] * possible[group[arms]]
        flat = _with_totals(allowed).reshape(-1, cells)
        arm, cell = flat.nonzero()
        keys = (group[arms][arm].astype(np.int64) * cells + cell) << _COUNT_BITS | flat[arm, cell]
        parts.append(np.unique(keys, return_counts=True))
    return _merged(parts)


def fit(prior: Array, histograms: Sequence[tuple[Array, Array]], on_gaps: bool = False) -> Array:
    """The fitted concentrations (G, A, S, S)."""
    from scipy.special import digamma

    keys, arms = _merged(histograms)
    cell = keys >> _COUNT_BITS
    count = keys & (2**_COUNT_BITS - 1)
    if not len(keys):
        return prior
    pull, iterations = _FITTING_ON_GAPS if on_gaps else _FITTING
    alpha = prior
    for _ in range(iterations):
        padded = _with_totals(alpha)
        own = padded.reshape(-1)[cell]
        sums = np.bincount(cell, arms * (digamma(own + count) - digamma(own)), padded.size).reshape(
            padded.shape
        )
        alpha = (alpha * sums[..., :-1] + pull * prior) / (sums[..., -1:] + pull)
    return alpha


def _with_totals(rows: Array) -> Array:
    return np.concatenate([rows, rows.sum(axis=-1, keepdims=True)], axis=-1)


def _merged(histograms: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    keys, arms = map(np.concatenate, zip(*histograms, strict=True))
    distinct, place = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(place, arms).astype(np.int64)
