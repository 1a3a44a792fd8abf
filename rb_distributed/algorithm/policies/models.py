"""The models that a block's arms plan with, for policies that need more than indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rb_distributed.algorithm.learning.catalog import no_bids
from rb_distributed.algorithm.learning.learner import FixedLearner, Learner
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.learning.rewards.learner import episodic_learner
from rb_distributed.algorithm.planning.prices.planner import Models
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms

Appraisal = Callable[[Models], Array]
"""What each kind would earn per step."""


class ArmModels(Saved, ABC):
    """Arms that are known to be alike are of one kind. Any other is a kind of its own."""

    learner: Learner
    kind_of_arm: Array
    is_new: Array  # for each kind, until its user clears it

    @abstractmethod
    def of(self, kinds: Array | slice = slice(None)) -> Models: ...


class TrueModels(ArmModels):
    """The oracle's."""

    def __init__(self, setup: Setup) -> None:
        arms = setup.arms
        self.learner = setup.learner() if arms.counts_arms else FixedLearner(arms, setup.method.seed, no_bids)
        traits = np.column_stack([arms.known.of_arm, arms.reward_rows, arms.cost_rows])
        _, self._first_arms, kind_of_arm = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.kind_of_arm = kind_of_arm.reshape(-1)
        self.is_new = np.ones(len(self._first_arms), bool)

    def of(self, kinds: Array | slice = slice(None)) -> Models:
        arms = self.learner.arms
        which = self._first_arms[kinds]
        rewards = arms.rewards[arms.reward_rows[which]]
        return models_of(arms, which, arms.known.table, arms.known.of_arm[which], rewards)


class LearnedModels(ArmModels):
    """Those that the learner took at each arm's last episode. Of several, it keeps the best by `appraise`."""

    saved = "models", "model_rewards"

    def __init__(self, setup: Setup, appraise: Appraisal | None = None) -> None:
        arms = setup.arms
        self.learner = episodic_learner(arms, setup.method.seed, self._keep)
        self.kind_of_arm = np.arange(len(arms))
        self.is_new = np.ones(len(arms), bool)
        self.models = np.zeros((len(arms), *arms.prior.shape[1:]))
        self.model_rewards = arms.rewards[arms.reward_rows]
        self._rules = setup.method.kind.models
        self._appraise = appraise

    def of(self, kinds: Array | slice = slice(None)) -> Models:
        return own_models(self.learner.arms, kinds, self.models[kinds], self.model_rewards[kinds])

    def _keep(self, belief: Belief) -> Array:
        """The learner's rule. Its indices are zeros, where it does not force an action."""
        which = belief._which
        first, *others = self._rules
        self._write(which, *first(belief))
        for rule in others:
            self._keep_if_better(which, *rule(belief))
        self.is_new[which] = True
        return no_bids(belief)

    def _keep_if_better(self, which: Array, transitions: Array, rewards: Array) -> None:
        assert self._appraise
        before = self.models[which], self.model_rewards[which]
        earned = self._appraise(self.of(which))
        self._write(which, transitions, rewards)
        is_worse = self._appraise(self.of(which)) <= earned
        self._write(which[is_worse], *(part[is_worse] for part in before))

    def _write(self, which: Array, transitions: Array, rewards: Array) -> None:
        size = rewards.shape[-1]
        self.models[which, :, :size, :size] = transitions
        self.model_rewards[which, :, :size] = rewards


def reward_scales(arms: Arms) -> Array:
    """By group, the span of the rewards that matter, leaving out a penalty that another action avoids."""
    is_allowed = arms.allowed
    best = arms.rewards[: len(is_allowed)].max(axis=1, where=is_allowed, initial=-np.inf)
    spans = best.max(axis=1) - best.min(axis=1, where=is_allowed[:, 0], initial=np.inf)
    return np.asarray(np.maximum(spans, arms.fine_spans))


def models_of(
    arms: Arms, which: Array | slice, matrices: Array, matrix_of_kind: Array, rewards: Array
) -> Models:
    """An action is not allowed where it alone would exceed a budget."""
    group = arms.group[which]
    costs = arms.costs[arms.cost_rows[which]] / arms.cost_scales[:, None, None]
    is_allowed = arms.allowed[group] & (costs <= 1).all(axis=1)
    return Models(
        matrices, matrix_of_kind, rewards, costs.clip(max=1), is_allowed, reward_scales(arms)[group]
    )


def own_models(arms: Arms, which: Array | slice, transitions: Array, rewards: Array) -> Models:
    """Of arms that each have their own transitions, (k, A, S, S)."""
    count, actions, width, _ = transitions.shape
    own = np.arange(count * actions).reshape(count, actions)
    return models_of(arms, which, transitions.reshape(-1, width, width), own, rewards)


def bids_by_state(q: Array, is_allowed: Array, unit: float) -> Array:
    """From (K, A, S) to (K, S, A - 1), and 0 for an action that is not allowed."""
    return np.where(is_allowed[:, 1:], (q[:, 1:] - q[:, :1]) * unit, 0.0).swapaxes(1, 2)
