"""What a log of visits shows of time's part. Only waits of different lengths can tell it from a visit's.

A visit that helps leaves a sawtooth: readings fall as the wait grows, but not from one visit to the next.
Readings also fall with the wait where visits change nothing, and each such cause is allowed for.

- A poor reading brings an early re-check, which may be marked kindly. So waits are cut into bands, within
  which they do not depend on the reading, and are compared only within a band.
- Good arms drift down to the average. But poor ones then drift up, so where the reading chose the wait, the
  fall must show after poor readings and after good ones.
- Some arms are both neglected and worse. So where arms have waits of their own, each is compared with itself.
- That can be too slight to show, and visits may be frequent in times when all do well. So the fall must
  also show within an arm and a state, allowing for the period.
- All arms decline, visited or not. So the decline from one visit to the next is taken off.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.programme.fitting.evidence.checks import CLEAR
from rb_distributed.programme.fitting.evidence.like_with_like import centred, crossed, stretches, unexplained
from rb_distributed.programme.fitting.evidence.sample import Sample

_VARIED = 1.4  # the ratio of the long waits to the short ones
_WIDELY_VARIED = 2.0
_HINT = 1.64  # standard errors, which is enough to bear out what the user stated
_CLEAR_CUT = 3.3  # standard errors, at the best of all cuts
_DECLINE_MARGIN = 1.3  # since the decline is an estimate too, and on the low side
# Below this share of the rewards' span, readings that a visit has improved look like chance variation.
_TELLING_FALL = 0.05


class Doubt(Enum):
    """Why a log cannot tell what a visit does."""

    SAME_WAIT = auto()
    CHOSEN_BY_READING = auto()
    CHOSEN_BY_ARM = auto()
    NOT_WITHIN_ARMS = auto()
    BETTER_LATER = auto()
    NO_FALL = auto()
    STEADY_DECLINE = auto()
    CONTRADICTED = auto()  # the effect that the user stated


class Waiting(NamedTuple):
    doubt: Doubt | None
    follows_readings: bool  # the waits do
    short: int  # the wait, in periods, below which hardly any is
    longest: int


class _Contrast:
    """Each wait against those that it can fairly be compared with: of its own kind, and at its own time."""

    def __init__(self, sample: Sample, starts: Array, band: Array, period: float) -> None:
        """Waits are of one kind if they have the same number in `starts`, and in `band`."""
        moves = sample.moves
        kinds = starts * (band.max() + 1) + band
        self._arm = moves.arm
        self._kinds = kinds
        # A few very long waits must not decide alone.
        self.waits = np.minimum(moves.periods, np.quantile(moves.periods, 0.95))
        self.longer = centred(self.waits, kinds)
        calendar = centred(moves.time - moves.periods * period, kinds)
        self.longer -= _slope(calendar, self.longer) * calendar
        routine = band >= min(band.max(), 1)  # re-checks would drown it
        self.is_by_arm = _arms_have_their_own(
            moves.arm[routine], centred(self.waits[routine], starts[routine])
        )
        self._alike = [kinds, moves.arm] if self.is_by_arm else [kinds]
        self.longer = unexplained(self.longer, self._alike)
        read_in = stretches(np.zeros_like(kinds), np.round((moves.time - moves.time.min()) / period))
        self._own_and_period = [crossed(moves.arm, moves.state), read_in]
        short, long = np.quantile(centred(np.log(self.waits), kinds), [0.1, 0.9])
        self.ratio = float(np.exp(long - short))

    def trend(self, values: Array, among: Array | bool = True) -> float:
        """In standard errors, and negative if the values are lower after longer waits."""
        surprise = unexplained(values, self._alike)
        return _in_errors(np.bincount(self._arm, among * self.longer * surprise))

    def trend_within_arms(self, values: Array) -> float:
        """Likewise, among an arm's waits that start in one state, allowing for the period of each reading."""
        longer, surprise = (unexplained(own, self._own_and_period) for own in (self.waits, values))
        return _in_errors(np.bincount(self._arm, longer * surprise))

    def fall(self, values: Array) -> float:
        """From the short waits to the long ones."""
        short, long = np.quantile(self.longer, [0.1, 0.9])
        return -_slope(self.longer, centred(values, self._kinds)) * float(long - short)


def waiting_of(sample: Sample, period: float) -> Waiting:
    moves = sample.moves
    last = sample.rewards[moves.state]
    is_poor = sample.rewards < min(last.mean(), last.max())  # rounding can put the mean above all
    poor_last = is_poor[moves.state]
    poor_before = is_poor[moves.previous] & (moves.previous != MISSING)
    cuts = _cuts(moves.periods, [poor_last, poor_before])
    band = np.searchsorted(cuts, moves.periods)
    after_poor = poor_last | _after_a_recheck(sample, band, poor_last, poor_before)
    starts = 2 * (sample.group[moves.arm].astype(int) * sample.problem.width + moves.state) + after_poor
    contrast = _Contrast(sample, starts, band, period)
    if "active" in sample.problem.group[0].known:
        doubt = _doubt_of_a_stated_effect(sample, contrast, bool(cuts))
    else:
        parts = [after_poor, ~after_poor] if cuts else []
        doubt = _doubt_of_a_learned_effect(sample, contrast, parts, _decline(sample, band, period))
    return Waiting(doubt, bool(cuts), int(np.quantile(moves.periods, 0.05)), int(moves.periods.max()))


def _doubt_of_a_learned_effect(
    sample: Sample, contrast: _Contrast, parts: list[Array], decline: float
) -> Doubt | None:
    """If the readings chose the waits, the fall must show in each of the `parts` by itself."""
    found = sample.rewards[sample.moves.successor]
    if contrast.ratio < _VARIED:
        return Doubt.CHOSEN_BY_READING if parts else Doubt.SAME_WAIT
    if contrast.trend(found) > CLEAR:
        return Doubt.BETTER_LATER
    if any(contrast.trend(found, part) > -CLEAR for part in parts):
        return Doubt.CHOSEN_BY_READING
    if contrast.trend(found) > -CLEAR or contrast.fall(found) < _TELLING_FALL * np.ptp(sample.rewards):
        return Doubt.CHOSEN_BY_ARM if contrast.is_by_arm else Doubt.NO_FALL
    if contrast.trend(found + _DECLINE_MARGIN * decline * contrast.waits) > -CLEAR:
        return Doubt.STEADY_DECLINE
    if contrast.trend_within_arms(found) > -CLEAR:
        return Doubt.NOT_WITHIN_ARMS
    return None


def _doubt_of_a_stated_effect(sample: Sample, contrast: _Contrast, follows_readings: bool) -> Doubt | None:
    """The user's word holds, unless the log could have borne it out and does not."""
    if contrast.ratio < _VARIED:
        return None
    found = sample.rewards[sample.moves.successor]
    rows, of_move = sample.outlook()
    surprise = found - (rows @ sample.rewards)[of_move]
    is_large = abs(contrast.fall(surprise)) > _TELLING_FALL * np.ptp(sample.rewards)
    if is_large and abs(contrast.trend(surprise)) > CLEAR + 1:
        return Doubt.CONTRADICTED
    trend = abs(contrast.trend(found))
    if sample.problem.group[0].only_looks or trend > CLEAR:
        return None
    if follows_readings:
        return Doubt.CHOSEN_BY_READING
    return Doubt.CONTRADICTED if contrast.ratio > _WIDELY_VARIED and trend < _HINT else None


def _cuts(waits: Array, marks: list[Array]) -> list[int]:
    """Where to cut the waits into bands, so that within a band no mark goes with shorter or longer ones.

    This is binary segmentation. Each cut is the longest wait of the band below it.
    """
    lengths, place, counts = np.unique(waits, return_inverse=True, return_counts=True)
    if len(lengths) < 2:
        return []
    below = counts.cumsum()[:-1]
    clearest = np.zeros(len(below))
    for mark in marks:
        excess = np.bincount(place, mark - mark.mean()).cumsum()[:-1]
        variance = mark.var() * below * (1 - below / len(waits))
        clearest = np.maximum(clearest, np.abs(excess) / np.sqrt(variance + 0.25))
    if clearest.max() < _CLEAR_CUT:
        return []
    cut = int(lengths[clearest.argmax()])
    shorter, longer = (_cuts(waits[side], [m[side] for m in marks]) for side in (waits <= cut, waits > cut))
    return [*shorter, cut, *longer]


def _after_a_recheck(sample: Sample, band: Array, poor_last: Array, poor_before: Array) -> Array:
    """Marks the waits that start at the re-check of a poor reading, and so tell what follows that reading.

    None do if re-checks find arms worse than other visits do, for then a re-check that passes has singled
    out the arms that had recovered by themselves.
    """
    found = sample.rewards[sample.moves.successor]
    is_recheck = poor_last & (band < np.median(band[~poor_last]))
    is_sound = ~poor_last & ~poor_before
    if not (is_recheck.any() and is_sound.any()) or found[is_recheck].mean() < found[is_sound].mean():
        return np.zeros(len(band), bool)
    return np.asarray(poor_before & np.roll(is_recheck, 1))


def _decline(sample: Sample, band: Array, period: float) -> float:
    """The reward that arms lose in a period, visits and all."""
    moves = sample.moves
    found = sample.rewards[moves.successor]
    change = (found - sample.rewards[moves.state]).sum() / moves.periods.sum()
    if band.any():  # a kind re-check at the end hides it, so compare an arm's visits of one kind too
        alike = moves.arm.astype(int) * (band.max() + 1) + band
        change = min(change, _slope(centred(moves.time / period, alike), found))
    return float(max(-change, 0))


def _arms_have_their_own(arm: Array, longer: Array) -> bool:
    """Whether an arm's waits tend to be all long, or all short."""
    products = np.bincount(arm, longer) ** 2 - np.bincount(arm, longer**2)
    return _in_errors(products) > CLEAR


def _in_errors(terms: Array) -> float:
    """The sum of independent terms, in its standard errors."""
    return float(terms.sum() / np.sqrt((terms**2).sum() + 1e-300))


def _slope(x: Array, y: Array) -> float:
    return float(x @ y / (x @ x + 1e-300))
