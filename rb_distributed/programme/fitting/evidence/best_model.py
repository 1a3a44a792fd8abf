"""The one-period model that explains pairs across gaps best.

Long gaps leave ridges in the likelihood, along which expectation-maximisation hardly moves. So the rows are
taken as softmaxes, and L-BFGS climbs in coordinates in which the curvature is about even.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.likelihood import Hidden, expect
from rb_distributed.algorithm.learning.gaps.pairs import STATE, Pairs
from rb_distributed.common.numerics.arrays import Array

_LEAST_CURVATURE = 0.05
_MOST_WORK_FOR_CURVATURE = 1e9  # multiplications
_MOST_CELLS_FOR_CURVATURE = 1000
_DEEPEST = 40.0  # below a row's largest logit


class Evidence(NamedTuple):
    """Counts of one period (2, S, S), a prior's included, and the keys of longer pairs with their weights."""

    counts: Array
    keys: Array
    weights: Array

    def work(self) -> int:
        """About the multiplications of one pass through the pairs."""
        last_of_start = np.flatnonzero(np.diff(self.keys >> STATE, append=-1))
        return int(Pairs.of(self.keys[last_of_start]).periods.sum() + 2) * int(self.counts[0].size)


class Search:
    """Around the model `centre`, of which the rows that are not `free` (2, S) stay as they are."""

    def __init__(self, evidence: Evidence, centre: Array, free: Array, with_curvature: bool) -> None:
        size = centre.shape[-1]
        longest = Pairs.of(evidence.keys).periods.max(initial=1)
        shapes = (2, size, size), (2, size), (longest, size), (5, size)
        self._hidden = Hidden(*map(np.empty, shapes))
        self._centre = centre
        self._free = free
        self._logits = np.log(centre[free]).ravel()
        moves = (self.hidden_moves(evidence, centre) + evidence.counts)[free].ravel()
        self._scale = (moves + _LEAST_CURVATURE) ** -0.5
        affordable = min(_MOST_WORK_FOR_CURVATURE / evidence.work(), _MOST_CELLS_FOR_CURVATURE)
        if with_curvature and len(moves) <= affordable:
            self._scale = self._whitening(evidence)

    def best(self, evidence: Evidence, tolerance: float) -> Array:
        """For evidence like the first. It stops about so many standard deviations from the top."""
        from scipy.optimize import minimize

        def loss(point: Array) -> tuple[float, Array]:
            value, slope = self._height(evidence, self._logits + self._scaled(point))
            return -value, -self._scaled(slope)

        options = {"gtol": tolerance, "ftol": 0, "maxiter": 500, "maxcor": 20}
        top = minimize(loss, np.zeros(len(self._logits)), jac=True, method="L-BFGS-B", options=options).x
        return self._model(self._logits + self._scaled(top))

    def hidden_moves(self, evidence: Evidence, model: Array) -> Array:
        expect(model, evidence.keys, evidence.weights, self._hidden)
        return self._hidden.moves.copy()

    def _scaled(self, vector: Array) -> Array:
        return np.asarray(self._scale @ vector if self._scale.ndim == 2 else self._scale * vector)

    def _model(self, logits: Array) -> Array:
        rows = logits.reshape(-1, self._centre.shape[-1])
        rows = np.exp(np.maximum(rows - rows.max(axis=1, keepdims=True), -_DEEPEST))
        model = self._centre.copy()
        model[self._free] = rows / rows.sum(axis=1, keepdims=True)
        return model

    def _height(self, evidence: Evidence, logits: Array) -> tuple[float, Array]:
        """The log-likelihood, and its slope in the logits."""
        model = self._model(logits)
        rows = model[self._free]
        counts = evidence.counts[self._free]
        value = expect(model, evidence.keys, evidence.weights, self._hidden) + (counts * np.log(rows)).sum()
        moves = self._hidden.moves[self._free] + counts
        return float(value), (moves - rows * moves.sum(axis=1, keepdims=True)).ravel()

    def _whitening(self, evidence: Evidence) -> Array:
        """The curvature at the centre to the power of -1/2, by differences of slopes."""
        step = 1e-5
        slope = self._height(evidence, self._logits)[1]
        nudged = self._logits + step * np.eye(len(slope))
        curvature = np.array([slope - self._height(evidence, logits)[1] for logits in nudged]) / step
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return np.asarray(vectors * np.maximum(np.abs(values), _LEAST_CURVATURE) ** -0.5 @ vectors.T)


def best_model(evidence: Evidence, start: Array, free: Array) -> tuple[Array, Array]:
    """The likeliest model (2, S, S), and the moves that it expects within the gaps."""
    model = Search(evidence, start, free, with_curvature=False).best(evidence, 0.1)
    search = Search(evidence, model, free, with_curvature=True)
    model = search.best(evidence, 0.003)
    return model, search.hidden_moves(evidence, model)
