"""Whether the model suits the log: do arms differ, does it predict, which features matter, was there a shift?

Every interval and test here treats arms, not readings, as independent.
"""

import math
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.priors.encoding import Design
from rb_distributed.algorithm.learning.priors.likelihood import log_likelihood
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.fitting.evidence.estimates import (
    Estimate,
    design_effects,
    given_rows,
    shares,
    with_given,
)
from rb_distributed.programme.fitting.evidence.like_with_like import centred, crossed
from rb_distributed.programme.fitting.evidence.sample import Outlook, Sample, outlook_of
from rb_distributed.programme.logs.transitions import LoggedMoves

CLEAR = 2.33  # standard errors that chance alone exceeds once in a hundred
_FITTED_SHARE = 0.7
_LEAST_ARMS = 5
_LEAST_LATER = 20
_FIRST_ORDER_WEIGHT = 10  # the plain model's, in readings with the same state before last
_TINY = 1e-100  # a chance that stands in for zero
_SMALL_COUNTS = 20_000  # cells
_SPLITS = np.linspace(0.1, 0.9, 81)  # where a shift is looked for, as shares of the transitions
_NEGLIGIBLE_SHIFT = 0.06  # of the span of the rewards
_CLEAR_SHIFT = 3.5  # standard errors
_LEAST_MOVES = 15  # on each side of a shift


class Differences(NamedTuple):
    """In standard errors above what chance gives, or None if too few arms have repeated readings."""

    behaviour: float | None
    response: float | None
    surprises: Array  # of each arm's rewards, in standard errors

    @property
    def arms_differ(self) -> bool:
        return max(self.behaviour or 0, self.response or 0) > CLEAR


def differences(sample: Sample, responses: Array | None) -> Differences:
    """If a group's arms are alike, the products of one arm's surprises at different times average zero."""
    moves = sample.moves
    arms = len(sample.group)
    rows, of_move = outlook = sample.outlook()

    def by_arm(values: Array) -> Array:
        return np.bincount(moves.arm, values, arms)

    rewards = sample.rewards - sample.rewards.mean()
    surprise = rewards[moves.successor] - (rows @ rewards)[of_move]
    variance = by_arm((rows @ rewards**2 - (rows @ rewards) ** 2)[of_move])
    varies = variance > 1e-12 * np.ptp(rewards) ** 2
    response = None if responses is None else _score(responses)
    surprises = by_arm(surprise)[varies] / np.sqrt(variance[varies])
    return Differences(_score(_agreement_within_rows(sample, outlook)), response, surprises)


def _agreement_within_rows(sample: Sample, outlook: Outlook) -> Array:
    """For each arm, the sum of those products over the pairs that start alike."""
    moves = sample.moves
    arms = len(sample.group)
    size = sample.problem.width
    start = (2 * moves.arm + moves.first) * size + moves.state
    seen = np.bincount(start * size + moves.successor, minlength=arms * 2 * size * size).reshape(-1, size)
    of_sums = ((seen - outlook.summed(start, len(seen))) ** 2).reshape(arms, -1).sum(axis=1)
    squares = 1 + (outlook.rows**2).sum(axis=1)[outlook.of_move] - 2 * outlook.chances(moves.successor)
    return np.asarray(of_sums - np.bincount(moves.arm, squares, arms))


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
    pooled = by_arm.sum(axis=0)
    blind = shares(np.bincount(old.successor, minlength=size) + 1 / size)
    given = given_rows(sample.problem.group[0])
    by_state = with_given(shares(pooled.sum(axis=0) + blind), given)
    by_action = with_given(shares(pooled + 2 * by_state), given)

    def outlook(model: Array, own: LoggedMoves = new) -> Outlook:
        return outlook_of(model[None], np.zeros(len(own.arm), int), own)

    def with_own_past(with_features: bool) -> Array:
        predictors = sample.predictors(with_features)
        models = shares(sample.regression(by_arm, predictors).priors(predictors) + by_arm)
        return outlook_of(with_given(models, given), new.arm, new).chances(new.successor)

    expected = outlook(by_action)
    plain = expected.chances(new.successor)
    state_alone = outlook(by_state).chances(new.successor)
    own = with_own_past(False)
    pairs = {
        STATE: (state_alone, blind[new.successor]),
        ACTION: (plain, state_alone),
        OWN_PAST: (own, plain),
        BEFORE_LAST: (_with_state_before_last(old, outlook(by_action, old), new, expected), plain),
    }
    if sample.problem.feature_names:
        pairs[FEATURES] = with_own_past(True), own
    readings = np.bincount(new.arm)
    gains = {
        name: _percent(np.bincount(new.arm, np.log((a + _TINY) / (b + _TINY))), readings)
        for name, (a, b) in pairs.items()
    }
    start = new.first.astype(int) * size + new.state
    seen = np.bincount(start * size + new.successor, minlength=2 * size * size).reshape(-1, size)
    visits = np.broadcast_to(seen.sum(axis=-1, keepdims=True), seen.shape)
    shown = visits >= 5
    calibration = shares(expected.summed(start, 2 * size))[shown], shares(seen)[shown], visits[shown]
    drifts = _drifts(sample.pairs(~later), sample.pairs(later))
    return Prediction(len(old.arm), len(new.arm), gains, *calibration, drifts)


def _with_state_before_last(
    old: LoggedMoves, was_expected: Outlook, new: LoggedMoves, expected: Outlook
) -> Array:
    """The new transitions' chances, tilted by how the old ones with the same state before last turned out."""
    size = expected.rows.shape[-1]
    cells = (size + 1) * 2 * size

    def cell(moves: LoggedMoves) -> Array:
        return np.asarray(((moves.previous.astype(int) + 1) * 2 + moves.first) * size + moves.state)

    seen = np.bincount(cell(old) * size + old.successor, minlength=cells * size).reshape(cells, size)
    summed = was_expected.summed(cell(old), cells)
    prior = _FIRST_ORDER_WEIGHT * shares(summed) + _TINY
    tilts = (seen + prior) / (summed + prior)
    tilts[: 2 * size] = 1  # no state came before
    starts, of_move = np.unique(expected.of_move * cells + cell(new), return_inverse=True)
    return Outlook(shares(expected.rows[starts // cells] * tilts[starts % cells]), of_move).chances(
        new.successor
    )


def _drifts(earlier: Array, later: Array) -> bool:
    """Whether two stretches' counts, by arm, differ by more than chance."""
    from scipy.special import chdtrc

    effective = np.array([own.sum(axis=0) / design_effects(own)[..., None] for own in (earlier, later)])
    expected = effective.sum(axis=-1, keepdims=True) * shares(effective.sum(axis=0))
    tested = (expected >= 3).all(axis=0)
    freedom = (tested.sum(axis=-1) - 1).clip(min=0).sum()
    statistic = ((effective - expected)[:, tested] ** 2 / expected[:, tested]).sum()
    return bool(freedom and chdtrc(freedom, statistic) < 0.01)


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


class Shift(NamedTuple):
    time: float  # from which transitions start that differ from the earlier ones
    action: int
    change: float  # in the next reading's reward, as a share of the rewards' span


def shift_of(sample: Sample, period: float) -> Shift | None:
    """The split and the kind of start at which outcomes before and after differ most clearly."""
    moves = sample.moves
    size = sample.problem.width
    started = moves.time - moves.periods * period
    splits = np.unique(np.quantile(started, _SPLITS, method="lower"))
    value = (sample.rewards - sample.rewards.min()) / np.ptp(sample.rewards)
    rows, of_move = sample.outlook()
    surprise = value[moves.successor] - (rows @ value)[of_move]
    start = moves.first.astype(int) * size + moves.state
    cells = splits.searchsorted(started, "right") * 2 * size + start
    sums = [np.bincount(cells, surprise**power, (len(splits) + 1) * 2 * size) for power in range(3)]
    so_far = np.reshape(sums, (3, -1, 2 * size)).cumsum(axis=1)
    count, total, squares = so_far[:, -1]
    earlier, earlier_total, _ = so_far[:, :-1]
    later = count - earlier
    change = (total - earlier_total) / np.maximum(later, 1) - earlier_total / np.maximum(earlier, 1)
    variance = (squares + 0.25) / np.maximum(count, 1)
    error = np.sqrt(variance * (1 / np.maximum(earlier, 1) + 1 / np.maximum(later, 1)))
    has_enough = np.minimum(earlier, later) >= _LEAST_MOVES
    is_clear = has_enough & (np.abs(change) - _NEGLIGIBLE_SHIFT > _CLEAR_SHIFT * error)
    split, kind = np.unravel_index((is_clear * np.abs(change) / error).argmax(), change.shape)
    own = start == kind
    is_later = started[own] >= splits[split]
    if not (
        is_clear.any()
        and _holds_within_arms(moves.arm[own], surprise[own], is_later, change[split, kind])
        and _outlasts_chance(started[own] // period, surprise[own], is_later, change[split, kind])
    ):
        return None
    return Shift(float(splits[split]), int(kind) // size, float(change[split, kind]))


def _holds_within_arms(arm: Array, surprise: Array, is_later: Array, change: float) -> bool:
    """If not, only other arms came to be in that state, as when the quick ones have all left it."""
    contrast = is_later - (np.bincount(arm, is_later) / np.maximum(np.bincount(arm), 1))[arm]
    weight = (contrast**2).sum()
    return bool(weight >= _LEAST_MOVES / 3 and (contrast @ surprise) / weight / change > 0.5)


def _outlasts_chance(period: Array, surprise: Array, is_later: Array, change: float) -> bool:
    """If not, some periods are just good or bad for all arms, and a few such came in a row."""
    side = is_later.astype(int)
    parts = centred(surprise, side) / np.bincount(side)[side]
    error = np.sqrt((np.bincount(crossed(side, period), parts) ** 2).sum())
    return bool(abs(change) > _CLEAR_SHIFT * error)
