"""What the arms know, worked out from their saved counts."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.learning.catalog import posterior_mean
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.learning.posterior import with_own_priors, with_shared_priors
from rb_distributed.algorithm.learning.rewards.learner import EARNINGS, RewardLearner
from rb_distributed.algorithm.policies.prices import bids_at
from rb_distributed.algorithm.roles.direct import DirectLink
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.surveys import set_priors
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import by_group

_FURTHER = "weights", "rewards", "reward_deviations"
_WEIGHTS_AT_ONCE = 2**22


class _Triple(NamedTuple):
    counts: Array | None
    transitions: Array | None
    indices: Array


class Learned(_Triple):
    """What the arms know at the end. A and S are the most actions and states; others are padded with 0.

    counts and transitions, the posterior mean, are (n, A, S, S), or None for a learner without a model.
    indices (n, S) are those of the mean model, or else the learner's own; a final state's is 0. Where
    only acting shows the state, they are for a reading that is as old as fixed intervals would let it get.
    With costs they are bids at the last prices, and with more than two actions (n, S, A - 1).

    It unpacks into those three. The others are None unless the problem and the learner have such a thing.

    weights (n, K) are each arm's posterior over its group's candidates, padded with 0.
    rewards and reward_deviations (n, A, S) are the posterior mean and standard deviation of the mean rewards.
    Where all that an arm earned was the same, the deviation is infinite for what it has not tried.

    >>> rb.run(rb.environment("restart", 10), engine="local").learned().transitions.shape
    (10, 2, 5, 5)
    """

    counts: Array | None
    transitions: Array | None
    indices: Array
    weights: Array | None = None
    rewards: Array | None = None
    reward_deviations: Array | None = None

    @classmethod
    def _of(cls, arrays: Mapping[str, Array]) -> Self:
        """Undoes `_arrays`."""
        learned = cls(arrays.get("counts"), arrays.get("transitions"), arrays["indices"])
        vars(learned).update({name: arrays[name] for name in _FURTHER if name in arrays})
        return learned

    def _arrays(self) -> dict[str, Array]:
        """All that it has, by name."""
        return {name: array for name, array in (self._asdict() | vars(self)).items() if array is not None}


def evidence_of(setup: Setup) -> tuple[str, ...]:
    """The names of the learner's arrays that hold what the arms have shown."""
    learns_rewards = setup.arms.learns_rewards.any() and setup.method.kind.has_posterior
    has_prices = setup.method.kind.has_posterior and not setup.arms.counts_arms
    return (
        setup.observation.evidence + (EARNINGS if learns_rewards else ()) + (("terms",) if has_prices else ())
    )


def mean_models(setup: Setup, saved: Mapping[str, Array], coordinator: Mapping[str, Array]) -> Learned:
    """Of all arms, given the coordinator's setup, the arms' evidence, and the coordinator's saved arrays."""
    learner = _restored(setup, saved, coordinator)
    transitions = np.zeros(saved["counts"].shape)
    for which, belief in learner.beliefs(np.arange(len(transitions)), 1):
        size = belief.rewards.shape[-1]
        transitions[which, :, :size, :size] = belief.mean()
    arms = setup.arms
    if arms.counts_arms:
        indices = np.nan_to_num(learner.indices_by_state(setup.interval), neginf=0)
    else:
        rewards = (
            _rewards(learner)[0] if isinstance(learner, RewardLearner) else arms.rewards[arms.reward_rows]
        )
        indices = bids_at(setup, transitions, rewards, saved["terms"])
    transitions[~arms.has_action[arms.group]] = 0
    learned = Learned(saved["counts"], transitions, indices)
    if learner.families:
        learned.weights = _weights(learner)
    if isinstance(learner, RewardLearner):
        learned.rewards, learned.reward_deviations = _rewards(learner)
    return learned


def own_indices(setup: Setup, table: Array) -> Learned:
    """Of a learner without a model."""
    by_state = setup.observation.by_state(table, setup.interval)
    return Learned(None, None, np.nan_to_num(by_state, neginf=0))


def mean_learner(setup: Setup) -> EpisodicLearner:
    """One that has seen nothing yet, and whose indices are those of the mean models."""
    if setup.arms.learns_rewards.any():
        return RewardLearner(setup.arms, setup.method.seed, posterior_mean, explores=False)
    return setup.observation.episodic(setup.arms, setup.method.seed, posterior_mean)


def _restored(setup: Setup, saved: Mapping[str, Array], coordinator: Mapping[str, Array]) -> EpisodicLearner:
    learner = mean_learner(setup)
    learner.restore(saved)
    pooled = PooledPrior(setup, DirectLink([]))
    pooled.restore(coordinator)
    if pooled.regressions:
        every_group = np.ones(len(setup.arms.sizes), bool)
        learner.change_priors(partial(with_own_priors, groups=every_group, priors=pooled.of_arms()))
    elif pooled.shared is not None:
        learner.change_priors(partial(with_shared_priors, priors=pooled.shared))
    set_priors(learner, pooled.surveyor.fitted)
    return learner


def _weights(learner: EpisodicLearner) -> Array:
    arms = learner.arms
    members = by_group(arms.group)
    weights = np.zeros((len(arms), max(map(len, arms.candidates.values()))))
    for g, family in learner.families.items():
        for batch in np.array_split(members[g], 1 + weights.size // _WEIGHTS_AT_ONCE):
            weights[batch, : len(family.candidates)] = family.weights(batch)
    return weights


def _rewards(learner: RewardLearner) -> tuple[Array, Array]:
    arms = learner.arms
    members = by_group(arms.group)
    means = arms.rewards[arms.reward_rows]
    deviations = np.zeros(means.shape)
    for g, own in learner.of_groups.items():
        found = own.estimates(members[g])
        cells = members[g], slice(None), slice(arms.sizes[g])
        means[cells] = found.means
        deviations[cells] = np.where(
            found.lack_scale[:, None, None] & (found.tries == 0), np.inf, found.deviations
        )
    return means, deviations
