"""How good a run was, on a scale from random play to the oracle."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import is_clear, standard_error

_BATCHES = 20  # of consecutive steps, whose sums are nearly independent


def share_of_gain(rewards: Array, oracle: Array | None, random: Array | None) -> float | None:
    """Of the oracle's gain over random play, if there is clearly one. The rewards are by step, (T,)."""
    if oracle is None or random is None or len(rewards) < 2:
        return None
    gains = oracle - random
    batches = np.array([batch.mean() for batch in np.array_split(gains, min(_BATCHES, len(gains)))])
    if not is_clear(batches.mean(), standard_error(batches)):
        return None
    return float((rewards - random).sum() / gains.sum())
