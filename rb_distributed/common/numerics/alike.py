"""Whether two results are the same but for their last bits, which differ between CPUs and thread counts."""

import numpy as np
from numpy.typing import ArrayLike

from rb_distributed.common.numerics.arrays import Array

LAST_BITS = 1e-5  # as a share of a number; it allows for a few roundings in single precision


def alike(first: ArrayLike, second: ArrayLike) -> Array:
    """For each number. One that is zero but for rounding is judged on the scale of the others."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    sizes = np.abs(first[np.isfinite(first) & (first != 0)])
    scale = float(np.median(sizes)) if sizes.size else 0.0
    return np.asarray(np.isclose(first, second, LAST_BITS, LAST_BITS * scale, equal_nan=True))
