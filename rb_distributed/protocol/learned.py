"""What the arms know, worked out from their saved counts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rb_distributed.learning.catalog import posterior_mean
from rb_distributed.learning.learner import EpisodicLearner
from rb_distributed.learning.posterior import with_own_priors
from rb_distributed.numerics.arrays import Array
from rb_distributed.protocol.seam.pooled import PooledPrior
from rb_distributed.protocol.seam.setup import Setup


class Learned(NamedTuple):
    """What the arms know at the end. S is the largest number of states; smaller arms are padded with 0.

    counts and transitions, the posterior mean, are (n, 2, S, S), or None for a learner without a model.
    indices (n, S) are those of the mean model, or else the learner's own.
    """

    counts: Array | None
    transitions: Array | None
    indices: Array


def mean_models(setup: Setup, counts: Array, coordinator: Mapping[str, Array]) -> tuple[Array, Array]:
    """The transitions and indices of all arms, given the coordinator's setup and its saved arrays."""
    learner = EpisodicLearner(setup.arms, setup.method.seed, posterior_mean)
    pooled = PooledPrior(setup)
    learner.posterior.counts[:] = counts
    pooled.restore(coordinator)
    if pooled.regressions:
        learner.posterior = with_own_priors(
            learner.posterior, np.ones(len(setup.arms.sizes), bool), pooled.of_arms()
        )
    elif pooled.shared is not None:
        learner.posterior.prior[:] = pooled.shared
    transitions = np.zeros(counts.shape)
    for which, belief in learner.beliefs(learner.refresh(1), 1):
        size = belief.rewards.shape[-1]
        transitions[which, :, :size, :size] = belief.mean()
    return transitions, learner.table
