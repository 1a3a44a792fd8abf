"""Whether the model suits the log: do arms differ, does it predict later periods, and which features matter?

Every interval and test here treats arms, not readings, as independent.
"""

import math
from typing import NamedTuple

import numpy as np

from rb_distributed.fitting.estimates import Estimate, design_effects, shares
from rb_distributed.fitting.sample import Sample
from rb_distributed.learning.priors.encoding import Design
from rb_distributed.learning.priors.likelihood import log_likelihood
from rb_distributed.numerics.arrays import MISSING, Array

CLEAR = 2.33  # standard errors that chance alone exceeds once in a hundred
_FITTED_SHARE = 0.7
_LEAST_ARMS = 5
_LEAST_LATER = 20
_FIRST_ORDER_WEIGHT = 10  # the plain model's, in readings with the same state before last
_SMALL_COUNTS = 20_000  # cells


class Differences(NamedTuple):
    """In standard errors above what chance gives, or None if too few arms have repeated readings."""

    behaviour: float | None
    response: float | None
    surprises: Array  # of each arm's rewards, in standard errors

    @property
    def arms_differ(self) -> bool:
        return max(self.behaviour or 0, self.response or 0) > CLEAR


def differences(sample: Sample) -> Differences:
    """If a group's arms are alike, the products of one arm's surprises at different times average zero."""
    moves = sample.moves
    counts = sample.counts()
    arms = len(sample.group)
    rows = shares(moves.counts(sample.group[moves.arm], len(sample.problem.group), sample.problem.width))
    mean = rows[sample.group]
    visits = counts.sum(axis=-1)
    squares = visits * (1 + (mean**2).sum(axis=-1)) - 2 * (counts * mean).sum(axis=-1)
    within_rows = (((counts - visits[..., None] * mean) ** 2).sum(axis=-1) - squares).sum(axis=(1, 2))

    def by_arm(values: Array) -> Array:
        return np.bincount(moves.arm, values, arms)

    place = (sample.group[moves.arm], moves.action, moves.state)
    rewards = sample.rewards - sample.rewards.mean()
    surprise = rewards[moves.successor] - (rows @ rewards)[place]
    variance = by_arm((rows @ rewards**2 - (rows @ rewards) ** 2)[place])
    contrast = surprise * (
        moves.action - (by_arm(moves.action) / np.maximum(visits.sum(axis=(1, 2)), 1))[moves.arm]
    )
    varies = variance > 1e-12 * np.ptp(rewards) ** 2
    response = by_arm(contrast) ** 2 - by_arm(contrast**2)
    return Differences(
        _score(within_rows), _score(response), by_arm(surprise)[varies] / np.sqrt(variance[varies])
    )


def _score(terms: Array) -> float | None:
    telling = terms[np.abs(terms) > 1e-9 * np.abs(terms).max()]
    return float(telling.sum() / np.sqrt((telling**2).sum())) if len(telling) >= _LEAST_ARMS else None


class Prediction(NamedTuple):
    """Models fitted on the earlier transitions and scored on the later ones."""

    earlier: int
    later: int
    gains: dict[str, Estimate]  # in percent of the chance given to what happened, each over its own baseline
    expected: Array  # the plain model's chance of each move that was seen often enough later
    observed: Array
    weights: Array
    drifts: bool


STATE = "the state"
ACTION = "the action"
OWN_PAST = "the arm's own past"
BEFORE_LAST = "the state before last"
FEATURES = "the features"


def predict_later(sample: Sample) -> Prediction | None:
    """None if the log is too short to split."""
    moves = sample.moves
    size = sample.problem.width
    later = moves.time > np.quantile(moves.time, _FITTED_SHARE, method="lower")
    later = later if later.any() else moves.time == moves.time.max()
    old = moves.at(~later)
    new = moves.at(later)
    if min(len(old.arm), len(new.arm)) < _LEAST_LATER or len(np.unique(new.arm)) < _LEAST_ARMS:
        return None
    by_arm = sample.counts(~later)
    cell = (new.action, new.state, new.successor)
    pooled = by_arm.sum(axis=0)
    blind = shares(pooled.sum(axis=(0, 1)) + 1 / size)
    by_state = shares(pooled.sum(axis=0) + blind)
    by_action = shares(pooled + 2 * by_state)
    deeper = np.zeros((size + 1, 2, size, size))  # MISSING is the last
    chained = old.previous != MISSING
    np.add.at(
        deeper, (old.previous[chained], old.action[chained], old.state[chained], old.successor[chained]), 1
    )

    def with_own_past(with_features: bool) -> Array:
        predictors = sample.predictors(with_features)
        return np.asarray(
            shares(sample.regression(by_arm, predictors).priors(predictors) + by_arm)[new.arm, *cell]
        )

    plain = by_action[cell]
    own = with_own_past(False)
    pairs = {
        STATE: (by_state[cell[1:]], blind[new.successor]),
        ACTION: (plain, by_state[cell[1:]]),
        OWN_PAST: (own, plain),
        BEFORE_LAST: (shares(deeper + _FIRST_ORDER_WEIGHT * by_action)[new.previous, *cell], plain),
    }
    if sample.problem.feature_names:
        pairs[FEATURES] = with_own_past(True), own
    readings = np.bincount(new.arm)
    gains = {name: _percent(np.bincount(new.arm, np.log(a / b)), readings) for name, (a, b) in pairs.items()}
    return Prediction(
        len(old.arm), len(new.arm), gains, *_calibration(by_action, by_arm, sample.counts(later))
    )


def _calibration(model: Array, earlier: Array, later: Array) -> tuple[Array, Array, Array, bool]:
    from scipy.special import chdtrc

    old = earlier.sum(axis=0)
    new = later.sum(axis=0)
    worth = np.array([old / design_effects(earlier)[..., None], new / design_effects(later)[..., None]])
    expected = worth.sum(axis=-1, keepdims=True) * shares(worth.sum(axis=0))
    tested = (expected >= 3).all(axis=0)
    freedom = (tested.sum(axis=-1) - 1).clip(min=0).sum()
    statistic = ((worth - expected)[:, tested] ** 2 / expected[:, tested]).sum()
    visits = np.broadcast_to(new.sum(axis=-1, keepdims=True), new.shape)
    shown = visits >= 5
    return (
        model[shown],
        shares(new)[shown],
        visits[shown],
        bool(freedom and chdtrc(freedom, statistic) < 0.01),
    )


def _percent(sums: Array, readings: Array) -> Estimate:
    """From each arm's summed gain in log-probability, and its number of readings."""
    from scipy.special import stdtrit

    mean = sums.sum() / readings.sum()
    arms = np.count_nonzero(readings)
    error = math.sqrt(((sums - mean * readings) ** 2).sum() * arms / (arms - 1)) / readings.sum()
    margin = stdtrit(arms - 1, 0.95) * error
    return Estimate(*(100 * math.expm1(end) for end in (mean, mean - margin, mean + margin)))


def feature_gains(sample: Sample) -> dict[str, Estimate]:
    """How much better arms that were not fitted on are predicted with each feature than without it."""
    counts = sample.counts()
    predictors = sample.predictors(True)
    names = sample.problem.feature_names
    readings = counts.sum(axis=(1, 2, 3))
    if not names or np.count_nonzero(readings) < 4 * _LEAST_ARMS:
        return {}
    folds = 5 if counts.size < _SMALL_COUNTS else 2  # a small log cannot spare half of its arms
    sums = np.zeros((len(names), len(counts)))
    fold = np.random.default_rng(0).permutation(len(counts)) % folds
    for held in fold == np.arange(folds)[:, None]:
        fitted = sample.regression(counts[~held], predictors.at(~held))
        design = fitted.encoding.design(predictors.at(held))
        cells = counts[held].reshape(held.sum(), -1)
        feature = np.append(-1, fitted.encoding.columns()[0])
        whole, *without = (
            log_likelihood(
                design,
                cells,
                fitted.base,
                _flattened(fitted.weights, design, feature == f),
                float(fitted.concentration),
            )[0]
            for f in (-2, *range(1, len(names) + 1))
        )
        sums[:, held] = whole - np.array(without)
    return {name: _percent(own, readings) for name, own in zip(names, sums, strict=True)}


def _flattened(weights: Array, design: Design, columns: Array) -> Array:
    """With the effect of these columns replaced by its average over the arms."""
    means = np.bincount(design.levels[design.levels >= 0], minlength=len(weights)) / len(design.dense)
    means[: design.dense.shape[1]] = design.dense.mean(axis=0)
    flat = np.where(columns[:, None], 0, weights)
    flat[0] += means[columns] @ weights[columns]
    return flat
