"""Means over sample paths with their errors, and when a difference counts as clear."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array

CLEAR = 2.5  # standard errors


def standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def estimate(name: str, values: Array | None) -> dict[str, float | None]:
    """The mean over the paths and its standard error."""
    if values is None or np.isnan(values).any():
        return {name: None, f"{name}_error": None}
    return {name: values.mean(), f"{name}_error": standard_error(values)}


def t_quantile(count: int, tries: int = 1) -> float:
    """The standard errors by which a mean of `count` values may be off, at 95% for all `tries` together."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - 0.025 / tries))


def is_clear(difference: float, error: float) -> bool:
    """Whether one mean is clearly above another. Every study judges by this rule."""
    return difference > CLEAR * error


def shares_by_path(regrets: Array, gains: Array) -> Array | None:
    """The share that a learner keeps of the oracle's gain over random play, if that gain is clear.

    The share is a ratio of two means. These values have that ratio as their mean, and its standard error.
    """
    if not is_clear(gains.mean(), standard_error(gains)):
        return None
    lost = regrets.mean() / gains.mean()
    return np.asarray(1 - lost - (regrets - lost * gains) / gains.mean())
