"""The built-in ways from a belief to indices (k, S)."""

import numpy as np

from rb_distributed.learning.posterior import Belief
from rb_distributed.learning.whittle import Indices, batch_indices
from rb_distributed.problem.limits import MAX_REWARD
from rb_distributed.problem.numbers import Array

TEMPERED_SPREAD = 0.25


def thompson(belief: Belief) -> Indices:
    """RB-TSDE: the Whittle indices of a sampled model."""
    return batch_indices(belief.sample(), belief.rewards, belief.discount)


def posterior_mean(belief: Belief) -> Indices:
    """The Whittle indices of the mean model. With every action known, this is the oracle."""
    return batch_indices(belief.mean(), belief.rewards, belief.discount)


def tempered(belief: Belief) -> Indices:
    """Thompson sampling with the sample pulled toward the mean, so that it explores less."""
    mean = belief.mean()
    return batch_indices(mean + TEMPERED_SPREAD * (belief.sample() - mean), belief.rewards, belief.discount)


def myopic(belief: Belief) -> Array:
    """What activating gains in this step alone."""
    return belief.rewards[:, 1] - belief.rewards[:, 0]


def indifferent(belief: Belief) -> Array:
    """All arms tie at an index that is positive on any scale of rewards, so the tie keys choose."""
    return np.full(belief.rewards.shape[::2], MAX_REWARD)
