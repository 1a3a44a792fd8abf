"""Features as the columns of a regression, in a way that no scale, outlier or gap can upset.

A number becomes the normal score z of its rank, and z² - 1 for a bend. A category, a missing value, and a
number that takes few values each get a column that is 1 for their arms; only its position is stored.
"""

import statistics
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.features import Features

_KNOTS = 33
_FEW_VALUES = 12
# The usual size of these columns' effects, against a plain one's.
_BEND_SCALE = 0.25
_FEW_VALUES_SCALE = 0.5


class Design(NamedTuple):
    dense: Array  # (k, D), the first column all ones
    levels: Array  # (k, F) each arm's other columns, numbered on from D, or -1


class Encoding(NamedTuple):
    """Fitted to some arms, it serves those that join later too."""

    knots: Array  # (F, K) sorted values, padded with NaN
    scores: Array  # (F, K)
    levels: Array  # (L, 2) the feature and the key of each level, sorted

    @classmethod
    def of(cls, features: Features) -> "Encoding":
        count = features.numbers.shape[1]
        knots, scores = np.full((2, count, _KNOTS), np.nan)
        levels = [np.zeros((0, 2), np.int64)]
        for f in range(count):
            own_knots, own_scores = _normal_scores(features.numbers[:, f])
            knots[f, : len(own_knots)] = own_knots
            scores[f, : len(own_knots)] = own_scores
            keys, arms = np.unique(_keys(features, f, len(own_knots)), return_counts=True)
            keys = keys[(keys != -1) & (arms < len(features.numbers))]
            levels.append(np.column_stack([np.full(len(keys), f), keys]))
        return cls(knots, scores, np.concatenate(levels))

    def design(self, features: Features) -> Design:
        arms = len(features.numbers)
        sizes = self._sizes()
        dense = [np.ones(arms)]
        levels = np.full(features.numbers.shape, -1, np.int32)
        for f, size in enumerate(sizes):
            if size > 1:
                z = np.interp(features.numbers[:, f], self.knots[f, :size], self.scores[f, :size])
                dense += [np.nan_to_num(z), np.nan_to_num(z * z - 1)][: size - 1]
        for f, size in enumerate(sizes):
            (own,) = (self.levels[:, 0] == f).nonzero()
            keys = _keys(features, f, size)
            if len(own):
                nearest = own[self.levels[own, 1].searchsorted(keys).clip(max=len(own) - 1)]
                levels[:, f] = np.where(self.levels[nearest, 1] == keys, len(dense) + nearest, -1)
        return Design(np.column_stack(dense), levels)

    def columns(self) -> tuple[Array, Array, Array]:
        """For each column after the first: its feature, its family, and the usual size of its effect."""
        sizes = self._sizes()
        dense = [
            (f, kind, [1, _BEND_SCALE][kind]) for f, n in enumerate(sizes) for kind in range(min(n - 1, 2))
        ]
        levels = [(f, 2, _FEW_VALUES_SCALE if sizes[f] > 1 else 1) for f in self.levels[:, 0].tolist()]
        feature, kind, scale = np.array(dense + levels).reshape(-1, 3).T
        return feature.astype(int), (3 * feature + kind).astype(int), scale

    def _sizes(self) -> list[int]:
        return [int(size) for size in np.isfinite(self.knots).sum(axis=1)]


def _normal_scores(numbers: Array) -> tuple[Array, Array]:
    values = np.sort(numbers[~np.isnan(numbers)])
    knots = np.unique(values)
    if len(knots) > _KNOTS:
        normal = statistics.NormalDist()
        shares = np.array([normal.cdf(z) for z in np.linspace(-2.8, 2.8, _KNOTS)])
        knots = np.unique(values[(shares * len(values)).astype(int)])
    if len(knots) < 2:
        return knots, np.zeros(len(knots))
    middles = (values.searchsorted(knots) + values.searchsorted(knots, "right")) / (2 * len(values))
    scores = np.array(list(map(statistics.NormalDist().inv_cdf, middles)))
    z = np.interp(values, knots, scores)
    return knots, (scores - z.mean()) / max(z.std(), 0.3)  # or a rare flag would weigh too much


def _keys(features: Features, f: int, knots: int) -> Array:
    """What tells one level from another, and -1 for a number that is no level."""
    numbers = features.numbers[:, f]
    of_number = (numbers + 0.0).view(np.int64) ^ 1 << 60 if 2 < knots <= _FEW_VALUES else -1
    return np.where(np.isnan(numbers), features.labels[:, f], of_number)
