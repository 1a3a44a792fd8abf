"""What the arms know, worked out from their saved counts."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.catalog import posterior_mean
from rb_distributed.algorithm.learning.posterior import with_own_priors, with_shared_priors
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array


class Learned(NamedTuple):
    """What the arms know at the end. S is the largest number of states; smaller arms are padded with 0.

    counts and transitions, the posterior mean, are (n, 2, S, S), or None for a learner without a model.
    indices (n, S) are those of the mean model, or else the learner's own; a final state's is 0. Where
    only acting shows the state, they are for a reading that is as old as fixed intervals would let it get.
    """

    counts: Array | None
    transitions: Array | None
    indices: Array


def mean_models(setup: Setup, saved: Mapping[str, Array], coordinator: Mapping[str, Array]) -> Learned:
    """Of all arms, given the coordinator's setup, the arms' evidence, and the coordinator's saved arrays."""
    learner = setup.observation.episodic(setup.arms, setup.method.seed, posterior_mean)
    learner.restore(saved)
    pooled = PooledPrior(setup)
    pooled.restore(coordinator)
    if pooled.regressions:
        every_group = np.ones(len(setup.arms.sizes), bool)
        learner.change_priors(partial(with_own_priors, groups=every_group, priors=pooled.of_arms()))
    elif pooled.shared is not None:
        learner.change_priors(partial(with_shared_priors, priors=pooled.shared))
    transitions = np.zeros(saved["counts"].shape)
    for which, belief in learner.beliefs(np.arange(len(transitions)), 1):
        size = belief.rewards.shape[-1]
        transitions[which, :, :size, :size] = belief.mean()
    return Learned(
        saved["counts"], transitions, np.nan_to_num(learner.indices_by_state(setup.interval), neginf=0)
    )


def own_indices(setup: Setup, table: Array) -> Learned:
    """Of a learner without a model."""
    by_state = setup.observation.by_state(table, setup.interval)
    return Learned(None, None, np.nan_to_num(by_state, neginf=0))
