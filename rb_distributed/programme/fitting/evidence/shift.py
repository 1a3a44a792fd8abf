"""Whether behaviour changed at some time in a log, by enough to matter."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.fitting.evidence.sample import Sample

_SPLITS = np.linspace(0.1, 0.9, 81)  # as shares of the transitions
_NEGLIGIBLE = 0.06  # of the span of the rewards
_CLEAR = 3.5  # standard errors
_LEAST_MOVES = 15  # on each side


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
    is_clear = (np.minimum(earlier, later) >= _LEAST_MOVES) & (np.abs(change) - _NEGLIGIBLE > _CLEAR * error)
    split, kind = np.unravel_index((is_clear * np.abs(change) / error).argmax(), change.shape)
    own = start == kind
    if not is_clear.any() or not _holds_within_arms(
        moves.arm[own], surprise[own], started[own] >= splits[split], change[split, kind]
    ):
        return None
    return Shift(float(splits[split]), int(kind) // size, float(change[split, kind]))


def _holds_within_arms(arm: Array, surprise: Array, is_later: Array, change: float) -> bool:
    """If not, only other arms came to be in that state, as when the quick ones have all left it."""
    contrast = is_later - (np.bincount(arm, is_later) / np.maximum(np.bincount(arm), 1))[arm]
    weight = (contrast**2).sum()
    return bool(weight >= _LEAST_MOVES / 3 and (contrast @ surprise) / weight / change > 0.5)
