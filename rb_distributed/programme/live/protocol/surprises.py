"""Whether recent moves have stopped fitting what was learned.

Each period's moves are tallied by action and kind of start, with what they led to and what the learner
expected of them beforehand. A stretch of recent periods has shifted if three things point the same way: its
outcomes against the earlier periods', its outcomes against what was expected, and that shortfall against the
earlier one. The first alone would take better aim for a shift, and the others a prior that is still settling.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.likelihood import ends_of
from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import WATCHING, uniforms
from rb_distributed.programme.live.protocol.observation import Reports

SHIFT = "behaviour has shifted"  # how the warning starts
PERIODS_KEPT = 52
_GROUPS = 4  # further groups, and further states, share their tallies
_STATES = 6
TALLY_SHAPE = 2, _GROUPS * _STATES, 4  # moves, outcomes, expected outcomes, squared outcomes
_POINTS = 2**20  # of the best outcome. Sums of whole numbers do not depend on the layout
_MOST_MOVES = 2000  # of each action in a period
_LEAST_EARLIER = 6  # periods
_LEAST_MOVES = 8  # on each side
_NEGLIGIBLE = 0.03  # of the span of the rewards
_CLEAR = 3.6  # standard errors


class Shift(NamedTuple):
    periods: int  # the last so many
    action: int
    change: float  # in the next reward, as a share of the rewards' span


def tally_surprises(learner: EpisodicLearner, pairs: Pairs, step: int, totals: tuple[int, int]) -> Array:
    """For `pairs` that the learner has not learned from yet. `totals` are about their number by action."""
    arms = learner.arms
    watched = _MOST_MOVES / np.maximum(totals, _MOST_MOVES)
    if watched.min() < 1:
        pairs = pairs.at(uniforms(learner.seed, WATCHING, pairs.owner, step) < watched[pairs.first])
    positions = arms.numbers.searchsorted(pairs.owner)
    tally = np.zeros(TALLY_SHAPE, np.int64)
    for which, belief in learner.beliefs(positions, step):
        own = pairs.at(positions.searchsorted(which))
        value = _from_zero_to_one(belief.rewards.sum(axis=1))
        outcome = value[np.arange(len(which)), own.successor]
        expected = (_successors(belief.mean(), own) * value).sum(axis=1)
        sums = np.column_stack([np.ones(len(which)), outcome, expected, outcome**2])
        start = arms.group[which] % _GROUPS * _STATES + own.state * _STATES // max(value.shape[1], _STATES)
        np.add.at(tally, (own.first, start), np.rint(_POINTS * sums).astype(np.int64))
    return tally


def shift_in(tallies: Array) -> Shift | None:
    """The clearest shift, given the last periods' tallies."""
    if len(tallies) <= _LEAST_EARLIER or not tallies.any():
        return None
    sums = tallies[:, :, tallies[..., 0].any(axis=(0, 1))] / _POINTS
    earlier = sums.cumsum(axis=0)[_LEAST_EARLIER - 1 : -1]
    recent = sums.sum(axis=0) - earlier
    change, error = _changes(earlier, recent)
    clearness = (np.abs(change) - _NEGLIGIBLE) / (error * _unsteadiness(sums))
    split, action, start = np.unravel_index(clearness.argmax(), clearness.shape)
    if clearness.max() < _CLEAR:
        return None
    return Shift(len(earlier) - int(split), int(action), float(change[split, action, start]))


def _from_zero_to_one(rewards: Array) -> Array:
    span = np.ptp(rewards, axis=1, keepdims=True)
    return np.asarray((rewards - rewards.min(axis=1, keepdims=True)) / np.where(span > 0, span, 1))


def _successors(models: Array, pairs: Pairs) -> Array:
    """(k, S): the chances of each pair's successor, under its own model."""
    everyone = np.arange(len(models))
    if (pairs.periods == 1).all():
        return np.asarray(models[everyone, pairs.first, pairs.state])
    return ends_of(models, everyone, pairs.keys())


def _changes(earlier: Array, recent: Array) -> tuple[Array, Array]:
    """The change in outcome and its standard error, for each start and then for all together."""
    moves, outcomes, expected, squares = np.moveaxis(np.stack([earlier, recent]), -1, 0)
    counts = np.maximum(moves, 1)
    means = outcomes / counts
    surprises = (outcomes - expected) / counts
    signs = np.stack([means[1] - means[0], surprises[1], surprises[1] - surprises[0]])
    both = counts.sum(axis=0)
    variance = (squares.sum(axis=0) + 0.5) / both - (outcomes.sum(axis=0) / both) ** 2
    weight = moves.prod(axis=0) / both * (moves.min(axis=0) >= _LEAST_MOVES) + 1e-9
    # A rare outcome among a few recent moves says less than the earlier periods' spread would make of it.
    variance = np.maximum(variance, (variance + squares[1] / counts[1] - means[1] ** 2) / 2)

    def with_all(values: Array) -> Array:
        together = (values * weight).sum(axis=-1, keepdims=True) / weight.sum(axis=-1, keepdims=True)
        return np.concatenate([values, together], axis=-1)

    signs = with_all(signs)
    weights = np.concatenate([weight, weight.sum(axis=-1, keepdims=True)], axis=-1)
    agreed = signs.min(axis=0).clip(min=0) + signs.max(axis=0).clip(max=0)
    return agreed, np.sqrt(with_all(variance) / weights)


def _unsteadiness(sums: Array) -> Array:
    """(2, 1): how much more than by chance whole periods differ, as through weather or holidays."""
    moves, outcomes, expected, squares = np.moveaxis(sums, -1, 0)
    counts = np.maximum(moves.sum(axis=0), 1)
    variance = (squares.sum(axis=0) + 0.5) / counts - (outcomes.sum(axis=0) / counts) ** 2
    in_period = np.maximum(moves.sum(axis=-1), 1)
    surprise = (outcomes - expected).sum(axis=-1) / in_period
    noise = (moves * variance).sum(axis=-1) / in_period**2
    steps = np.abs(np.diff(surprise, axis=0)) / np.sqrt(noise[1:] + noise[:-1] + 1e-12)
    usual_step = np.median(steps, axis=0) / 0.675  # 1 for normal noise
    return np.asarray(np.maximum(usual_step / 1.25, 1)[:, None])


def shift_warnings(surprises: Array, step: int, times: Mapping[int, str], observation: Reports) -> list[str]:
    shift = shift_in(surprises)
    if shift is None:
        return []
    since = max(step - shift.periods, 1)
    when = f"period {since} ({times[since]})" if since in times else f"period {since}"
    what = observation.outcomes[shift.action]
    return [
        f"{SHIFT}: since about {when}, {what} {'better' if shift.change > 0 else 'worse'} than what was "
        "learned before predicts. If that will last, set the older periods aside with "
        f"change(learn_from={since}), or `store change --learn-from {since}`; 0 takes that back"
    ]
