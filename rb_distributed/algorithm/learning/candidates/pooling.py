"""The pooled prior over candidates: the share of a group's arms that follows each.

It is fitted by EM, as a mixture whose components are given. With L_ik arm i's likelihood of candidate k,

    share_k ∝ ε / K + Σ_i share_k L_ik / Σ_j share_j L_ij

The ε imagined arms, spread evenly, leave every candidate a chance.
"""

import numpy as np

from rb_distributed.common.numerics.arrays import Array

_IMAGINED_ARMS = 5.0  # ε. On link-scheduling, 1 and 20 do as well
_ITERATIONS = 30


def fit_shares(likelihoods: Array) -> Array:
    """(K,) from the arms' likelihoods (k, K), each row on any scale."""
    count = likelihoods.shape[1]
    shares = np.full(count, 1 / count)
    for _ in range(_ITERATIONS):
        evidence = np.einsum("ik,k->i", likelihoods, shares)  # not BLAS, whose threads change the rounding
        arms = shares * np.einsum("ik,i->k", likelihoods, 1 / evidence) + _IMAGINED_ARMS / count
        shares = arms / arms.sum()
    return shares
