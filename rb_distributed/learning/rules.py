"""The built-in ways from a belief to indices (k, S)."""

import numpy as np

from rb_distributed.learning.posterior import Belief
from rb_distributed.learning.whittle import Indices, batch_indices
from rb_distributed.problem.limits import MAX_REWARD
from rb_distributed.problem.numbers import Array


def thompson(belief: Belief) -> Indices:
    """RB-TSDE: the Whittle indices of a sampled model."""
    return batch_indices(belief.sample(), belief.rewards, belief.discount)


def posterior_mean(belief: Belief) -> Indices:
    """The Whittle indices of the mean model. With every action known, this is the oracle."""
    return batch_indices(belief.mean(), belief.rewards, belief.discount)


def optimistic(belief: Belief) -> Indices:
    """Thompson sampling that only ever errs upward: no index is below the mean model's."""
    sampled = thompson(belief)
    return sampled._replace(indices=np.maximum(sampled.indices, posterior_mean(belief).indices))


def myopic(belief: Belief) -> Array:
    """What activating gains in this step alone."""
    return belief.rewards[:, 1] - belief.rewards[:, 0]


def indifferent(belief: Belief) -> Array:
    """All arms tie at an index that is positive on any scale of rewards, so the tie keys choose."""
    return np.full(belief.rewards.shape[::2], MAX_REWARD)
