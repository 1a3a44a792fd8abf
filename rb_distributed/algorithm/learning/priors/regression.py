"""The pooled prior of a group with features: what arms that look alike have taught.

Arm i's row (a, s) is Dirichlet with concentration κ and a mean that is the softmax, over the next states, of
the problem's own prior and the effects of its features (`encoding.py`). An effect is a sum of patterns, most
of which span rows, since active rows see little data. Their coefficients have normal priors, scaled for each
feature by MacKay's evidence rule, and are fitted with κ by maximum a posteriori.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.priors.encoding import Design, Encoding
from rb_distributed.algorithm.learning.priors.likelihood import log_likelihood, mean_rows
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.descent import minimise
from rb_distributed.problem.features import Features

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_USUAL_CONCENTRATION = 20.0
_LOG_CONCENTRATION_DEVIATION = 1.5
_LOG_CONCENTRATION_REACH = 9.0
# These two were chosen on scripts/bench/populations.py, with seeds below 100.
_PASSIVE_WEIGHT = 10.0
_WELL_EXPLAINED = 60.0
_SCALE_ROUNDS = 3
_SCALE_ARMS = 5_000
_STEPS = 25
_PULL_TO_USUAL_SCALE = 1.0  # in well-determined coefficients


class Regression(NamedTuple):
    """All arrays, so that a snapshot can hold it."""

    knots: Array
    scores: Array
    levels: Array
    base: Array  # (A, S, S)
    weights: Array  # (columns, A S S)
    concentration: Array  # ()
    visits: Array  # (A, S) of all arms, and the prior's own

    @property
    def encoding(self) -> Encoding:
        return Encoding(self.knots, self.scores, self.levels)

    def priors(self, features: Features) -> Array:
        """Dirichlet parameters (k, A, S, S), weaker in a row whose mean rests on few visits."""
        strength = self.concentration * self.visits / (self.concentration + self.visits)
        return np.asarray(
            mean_rows(self.encoding.design(features), self.base, self.weights) * strength[..., None]
        )

    def weights_of_actions(self) -> Array:
        """What a learner multiplies the priors by, (A, 1, 1).

        An arm's rows are taken to be independent, though one that does badly when passive mostly does so when
        active too, and so its passive counts alone would make acting look good. Where both actions are
        learned they therefore count less, and the active ones count more the more arms differ beyond their
        features.
        """
        is_learned = [np.isfinite(own).any() for own in self.base]
        weights = np.ones((len(is_learned), 1, 1))
        if is_learned[0] and any(is_learned[1:]):
            weights[0] = _PASSIVE_WEIGHT
            weights[1:] = np.clip(self.concentration / _WELL_EXPLAINED, 0.3, 1)
        return weights


def fit_regression(prior: Array, rewards: Array, features: Features, counts: Array) -> Regression:
    """prior (A, S, S), zero for a known action; rewards (A, S); counts (k, A, S, S)."""
    encoding = Encoding.of(features)
    possible = prior > 0
    with np.errstate(divide="ignore"):
        base = np.log(prior)
    if not possible.all():  # real data may hold moves that are ruled out
        counts = counts * possible
    counts = np.ascontiguousarray(counts, np.int32)
    whole = _Fit(encoding.design(features), counts, base, rewards, encoding)
    stride = math.ceil(max(len(counts), 1) / _SCALE_ARMS)  # the scales need no more arms than that
    sample = _Fit(
        encoding.design(features.at(slice(None, None, stride))), counts[::stride], base, rewards, encoding
    )
    for _ in range(_SCALE_ROUNDS):
        sample.improve()
        sample.rescale()
    whole.point = sample.point
    whole.deviations = sample.deviations
    whole.improve()
    visits = counts.sum(axis=(0, 3)) + prior.sum(axis=-1)
    return Regression(
        *encoding, base, whole.weights(whole.point), np.array(_concentration(whole.point)), visits
    )


def _patterns(rewards: Array) -> tuple["csr_array", Array]:
    """Their values in the cells (P, A S S), and their prior deviations (2, P): alone, and for a feature."""
    from scipy.sparse import csr_array, eye_array, kron, vstack

    count, size = rewards.shape
    rank = np.unique(rewards.sum(axis=0), return_inverse=True)[1]
    better = np.tile((rank - rank.mean()) / math.sqrt(max(rank.max(), 1)), size)[None]
    staying = np.eye(size).reshape(1, -1)
    entering = kron(np.ones((1, size)), eye_array(size))
    always = np.ones((1, count))
    acting = np.eye(count)[1:]
    move = eye_array(size * size)
    table = [
        (always, better, 0.5, 0.4),
        (acting, better, 1.0, 0.4),
        (always, entering, 1.0, 0.2),
        (acting, entering, 0.5, 0.2),
        (always, staying, 1.0, 0.1),
        (acting, staying, 0.3, 0.1),
        (always, move, 2.0, 0.05),
        (np.eye(count), move, 0.3 if size == 2 else 0.6, 0.05),
    ]
    parts = [kron(csr_array(actions), csr_array(cells)) for actions, cells, *_ in table]
    deviations = np.repeat([row[2:] for row in table], [part.shape[0] for part in parts], axis=0)
    return csr_array(vstack(parts)), deviations.T


def _concentration(point: Array) -> float:
    return _USUAL_CONCENTRATION * math.exp(
        min(max(point[-1], -_LOG_CONCENTRATION_REACH), _LOG_CONCENTRATION_REACH)
    )


class _Fit:
    """`point` holds the coefficients (columns, P), flat, and then ln κ less its usual value."""

    def __init__(
        self, design: Design, counts: Array, base: Array, rewards: Array, encoding: Encoding
    ) -> None:
        self.design = design
        self.counts = counts
        self.base = base
        self.patterns, (alone, of_feature) = _patterns(rewards)
        _, self.family, scale = encoding.columns()
        self.deviations = self.usual = np.vstack([alone, np.outer(scale, of_feature)])
        self.point = np.zeros(self.usual.size + 1)

    def weights(self, point: Array) -> Array:
        return np.ascontiguousarray(point[:-1].reshape(self.usual.shape) @ self.patterns)

    def improve(self) -> None:
        precision = np.append(self.deviations**-2.0, _LOG_CONCENTRATION_DEVIATION**-2)
        cells = np.ascontiguousarray(self.counts).reshape(len(self.counts), self.base.size)

        def objective(point: Array) -> tuple[float, Array]:
            values, by_weight, by_concentration = log_likelihood(
                self.design, cells, self.base, self.weights(point), _concentration(point)
            )
            gradient = precision * point - np.append(by_weight @ self.patterns.T, by_concentration)
            return float((precision * point * point).sum() / 2 - values.sum()), gradient

        curvature = precision + np.append(self._information(), self._repeated_visits())
        self.point = minimise(objective, self.point, curvature, _STEPS, gain=0.01)

    def rescale(self) -> None:
        """A feature whose coefficients stay small where the data could have moved them is trusted less."""
        explained = (self._information() * self.deviations**2)[1:]
        determined = np.bincount(self.family, (explained / (1 + explained)).sum(axis=1))
        sizes = np.bincount(
            self.family, ((self.point[:-1].reshape(self.usual.shape) / self.usual)[1:] ** 2).sum(axis=1)
        )
        # The patterns overlap, so counting each by itself counts about twice too many.
        scales = np.sqrt((sizes + _PULL_TO_USUAL_SCALE) / (determined / 2 + _PULL_TO_USUAL_SCALE))
        self.deviations = self.usual * np.append(1.0, scales[self.family])[:, None]

    def _repeated_visits(self) -> float:
        """The likelihood's curvature in ln κ."""
        visits = self.counts.sum(axis=-1, dtype=np.int32)
        return float((visits * (visits - 1.0) / (visits + _concentration(self.point)) ** 2).sum() / 2)

    def _information(self) -> Array:
        """The likelihood's curvature in each coefficient, as if every arm had the pooled mean."""
        from scipy.sparse import eye_array, kron

        actions, _, size = self.base.shape
        rows = actions * size
        concentration = _concentration(self.point)
        visits = self.counts.sum(axis=-1, dtype=np.int32).reshape(-1, rows)
        effective = visits * (concentration + 1) / (concentration + visits)
        dense, levels = self.design
        by_column = np.zeros((len(self.usual) + 1, rows))  # the last row takes the arms without a level
        by_column[: dense.shape[1]] = np.einsum("id,ir->dr", dense * dense, effective)
        for own in levels.T[(levels >= 0).any(axis=0)]:
            np.add.at(by_column, own, effective)
        pooled = (self.counts.sum(axis=0) + 0.5 * np.isfinite(self.base)).reshape(rows, size)
        pooled /= np.maximum(pooled.sum(axis=1, keepdims=True), 0.5)
        means = kron(eye_array(rows), np.ones((size, 1))).multiply(pooled.reshape(-1, 1))
        variance = self.patterns.power(2) @ means - (self.patterns @ means).power(2)
        return np.asarray(by_column[:-1] @ variance.T).clip(min=0)
