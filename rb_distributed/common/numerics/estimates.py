"""Means over sample paths with their errors, and when a difference counts as clear."""

import math

import numpy as np

from rb_distributed.common.numerics.arrays import Array

CLEAR = 2.5  # standard errors


def standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def estimate(name: str, values: Array | None) -> dict[str, float | None]:
    """The mean over the paths and its standard error."""
    if values is None or np.isnan(values).any():
        return {name: None, f"{name}_error": None}
    return {name: float(values.mean()), f"{name}_error": standard_error(values)}


def interval(name: str, values: Array | None) -> dict[str, float | None]:
    """The ends of the mean's 95% interval."""
    if values is None:
        return {f"{name}_low": None, f"{name}_high": None}
    mean, margin = float(values.mean()), t_quantile(len(values)) * standard_error(values)
    return {f"{name}_low": mean - margin, f"{name}_high": mean + margin}


def t_quantile(count: int, tries: int = 1) -> float:
    """The standard errors by which a mean of `count` values may be off, at 95% for all `tries` together."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - 0.025 / tries))


def is_clear(difference: float, error: float) -> bool:
    """Whether one mean is clearly above another. Every study judges by this rule."""
    return difference > CLEAR * error


def is_lead(difference: float, error: float, paths: int, among: int) -> bool:
    """As `is_clear`, but so strict that chance gives one of so many a lead in at most 5% of studies."""
    return bool(difference > max(CLEAR, t_quantile(paths, tries=max(math.comb(among, 2), 1))) * error)


def shares_by_path(regrets: Array, gains: Array) -> Array | None:
    """The share that a learner keeps of the oracle's gain over random play, if that gain is clear.

    The share is a ratio of two means. These values have that ratio as their mean, and its standard error.
    """
    if not is_clear(gains.mean(), standard_error(gains)):
        return None
    lost = regrets.mean() / gains.mean()
    return np.asarray(1 - lost - (regrets - lost * gains) / gains.mean())
