"""What a log of visits shows of time's part. Only gaps of different lengths can tell it from a visit's."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.fitting.evidence.sample import Sample

_VARIED = 1.4  # the ratio of the long gaps to the short ones


class Waiting(NamedTuple):
    """The trends are in standard errors, and negative if readings are worse after longer gaps."""

    gaps_vary: bool
    trend: float
    unexplained_trend: float  # in what the model does not predict
    fall: float  # in the reward found, from the short gaps to the long ones, as a share of the rewards' span


def waiting_of(sample: Sample) -> Waiting:
    moves = sample.moves
    short, long = np.quantile(moves.periods, [0.1, 0.9])
    start = sample.group[moves.arm] * sample.problem.width + moves.state
    longer = _centred(np.log(moves.periods.astype(float)), start)
    outcome = sample.rewards[moves.successor]
    rows, of_move = sample.outlook()

    def trend(values: Array) -> float:
        by_arm = np.bincount(moves.arm, longer * _centred(values, start))
        return float(by_arm.sum() / np.sqrt((by_arm**2).sum() + 1e-300))

    if long < _VARIED * short:
        return Waiting(False, 0.0, 0.0, 0.0)
    slope = longer @ outcome / (longer @ longer + 1e-300)
    fall = float(-slope * np.log(long / short) / np.ptp(sample.rewards))
    return Waiting(True, trend(outcome), trend(outcome - (rows @ sample.rewards)[of_move]), fall)


def _centred(values: Array, kinds: Array) -> Array:
    return np.asarray(values - (np.bincount(kinds, values) / np.maximum(np.bincount(kinds), 1))[kinds])
