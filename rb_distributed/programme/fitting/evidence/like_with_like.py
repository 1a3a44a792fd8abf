"""Comparing like with like. A *kind* is an array that gives each value the number of its class."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.common.numerics.arrays import Array

_TOLERANCE = 1e-8
_DUST = 1e-6
_FEWEST_IN_A_STRETCH = 8


def crossed(*kinds: Array) -> Array:
    """The classes of values that agree in all these kinds, numbered from 0 in the order of the kinds."""
    classes = np.zeros(len(kinds[0]), np.int64)
    for kind in kinds:
        own = np.unique(kind, return_inverse=True)[1]
        classes = np.unique(classes * (own.max() + 1) + own, return_inverse=True)[1]
    return classes


def stretches(kind: Array, order: Array) -> Array:
    """The classes that agree in `kind` and `order`. Small ones are joined to the next in order."""
    classes = crossed(kind, order)
    counts = np.bincount(classes)
    earlier = counts.cumsum() - counts
    return crossed(kind, (earlier // _FEWEST_IN_A_STRETCH)[classes])


def class_means(values: Array, kind: Array) -> Array:
    """For each value, the mean of its class."""
    return np.asarray((np.bincount(kind, values) / np.maximum(np.bincount(kind), 1))[kind])


def centred(values: Array, kind: Array) -> Array:
    return np.asarray(values - class_means(values, kind))


def unexplained(values: Array, kinds: Sequence[Array]) -> Array:
    """The residuals of a regression with a fixed effect for each class of each kind."""
    from scipy.sparse import csr_array, hstack
    from scipy.sparse.linalg import lsmr

    rows = np.arange(len(values) + 1)
    # Columns of unit length make it converge in few steps.
    design = hstack([csr_array((np.bincount(kind)[kind] ** -0.5, kind, rows)) for kind in kinds], "csr")
    effects = lsmr(design, values.astype(float), atol=_TOLERANCE, btol=_TOLERANCE, maxiter=500)[0]
    residuals = values - design @ effects
    # What rounding leaves of values that are wholly explained must not pass for evidence.
    return np.where(np.abs(residuals) > _DUST * np.abs(values).max(), residuals, 0)


def chance_of_clustering(surprises: Array, kind: Array) -> float:
    """The chance that independent surprises of mean zero agree as much as these do within their classes."""
    from scipy.special import chdtrc

    counts, sums, squares, fourths = (np.bincount(kind, surprises**power) for power in (0, 1, 2, 4))
    counts = np.maximum(counts, 1)
    agreement = ((sums**2 - squares) / counts).sum()
    variances = 2 * (squares**2 - fourths) / counts**2
    if variances.sum() < _TOLERANCE:
        return 1.0
    # Satterthwaite's approximation, since a few large classes make the agreement skewed.
    freedom = variances.sum() ** 2 / (variances**2).sum()
    return float(chdtrc(freedom, max(freedom + agreement * np.sqrt(2 * freedom / variances.sum()), 0)))
