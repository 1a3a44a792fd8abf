"""The built-in learners: each is an entry of LEARNERS, at the end, and most are one rule.

A rule maps a Belief to indices (k, S). `--help` reads this file, so it imports numerical code only inside
functions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rb_distributed.algorithm.traits import Trait, Traits
from rb_distributed.limits import MAX_REWARD

if TYPE_CHECKING:
    from rb_distributed.algorithm.learning.learner import IndexRule, Learner
    from rb_distributed.algorithm.learning.posterior import Belief
    from rb_distributed.algorithm.planning.whittle import Indices
    from rb_distributed.common.numerics.arrays import Array
    from rb_distributed.problem.arrays import Arms

    ModelRule = Callable[[Belief], tuple[Array, Array]]
    """Gives the arms' transitions and rewards."""

_TABLES_AND_MODELS = Trait.FIXED_TABLES, Trait.MODELS


@dataclass(frozen=True)
class LearnerKind:
    """How a learner is made for some arms and a seed, and what protocols and studies may ask about it."""

    make: Callable[[Arms, int], Learner]
    has_posterior: bool = False  # and so episodes, a doubling rule and a prior that can be pooled
    models: tuple[ModelRule, ...] = ()  # for a policy that needs one: of several, an arm takes the best
    policy: str | None = None  # its own, whichever is chosen
    needs: Traits = Trait.SEEN_STATES, Trait.UNIT_COSTS
    gives: Traits = (Trait.FIXED_TABLES,)
    rule: IndexRule | None = None  # that it applies to a posterior
    on_action: IndexRule | None = None  # that gives its tables by age, if it can do without seeing the states
    bytes_per_cell: int = 8  # of an arm's S × S cells, for the memory check

    @property
    def sees_truth(self) -> bool:
        return Trait.TRUE_MODEL in self.needs

    @property
    def live(self) -> bool:
        """Whether the live scheduler can use it."""
        return self.has_posterior and not self.policy


def each_episode(rule: IndexRule) -> LearnerKind:
    """Applies the rule to an arm's posterior whenever that arm is resampled."""

    def make(arms: Arms, seed: int) -> Learner:
        from rb_distributed.algorithm.learning.rewards.learner import episodic_learner

        return episodic_learner(arms, seed, rule)

    return LearnerKind(make, has_posterior=True, rule=rule)


def from_models(rule: IndexRule, *models: ModelRule) -> LearnerKind:
    """As `each_episode`, for a rule that asks the belief for these models' indices, however arms are seen."""
    return replace(each_episode(rule), on_action=rule, models=models, needs=(), gives=_TABLES_AND_MODELS)


def once(rule: IndexRule) -> LearnerKind:
    """Applies the rule before the first step, and learns nothing."""

    def make(arms: Arms, seed: int) -> Learner:
        from rb_distributed.algorithm.learning.learner import FixedLearner

        return FixedLearner(arms, seed, rule)

    return LearnerKind(make)


def baseline(kind: LearnerKind) -> LearnerKind:
    """One that plays alike under any policy, which is then only that of the oracle it is compared with."""
    return replace(kind, policy="baseline", gives=(*kind.gives, Trait.MODELS))


def sampled_model(belief: Belief) -> tuple[Array, Array]:
    return belief.sample(), belief.rewards


def mean_model(belief: Belief) -> tuple[Array, Array]:
    return belief.mean(), belief.mean_rewards()


def thompson(belief: Belief) -> Indices:
    """RB-TSDE: the Whittle indices of a sampled model."""
    return belief._indices_of_sample()


def posterior_mean(belief: Belief) -> Indices:
    """The Whittle indices of the mean model. With every action known, this is the oracle."""
    return belief._indices_of_mean()


def optimistic(belief: Belief) -> Indices:
    """Thompson sampling that only ever errs upward: no index is below the mean model's.

    With candidates, the indices' whole posterior is known, and a confidence bound serves better.
    """
    if (bounds := belief._confidence_bounds()) is not None:
        return bounds
    sampled = thompson(belief)
    return sampled._replace(indices=sampled.indices.clip(min=posterior_mean(belief).indices))


def no_bids(belief: Belief) -> Array:
    """For a policy that makes its own from the models."""
    import numpy as np

    return np.zeros(belief._table_shape)


def myopic(belief: Belief) -> Array:
    """What each later action gains over the first in this step alone."""
    gains: Array = belief.rewards[:, 1:] - belief.rewards[:, :1]
    return gains.swapaxes(1, 2).reshape(belief._table_shape)


def indifferent(belief: Belief) -> Array:
    """All arms tie at an index that is positive on any scale of rewards, so the tie keys choose."""
    import numpy as np

    return np.full(belief.rewards.shape[::2], MAX_REWARD)


def oldest_first(belief: Belief) -> Indices:
    import numpy as np

    from rb_distributed.algorithm.planning.by_age.tables import fixed_intervals
    from rb_distributed.algorithm.planning.whittle import Indices

    count, _, size = belief.rewards.shape
    return Indices(fixed_intervals(count, size), np.ones(count, bool), np.zeros(count, bool))


def indifferent_to_age(belief: Belief) -> Indices:
    import numpy as np

    ages = oldest_first(belief)
    return ages._replace(indices=np.ones(ages.indices.shape, np.float32))


def _random(arms: Arms, seed: int) -> Learner:
    from rb_distributed.algorithm.learning.random_bids import RandomBids

    return once(indifferent).make(arms, seed) if arms.counts_arms else RandomBids(arms, seed)


def _round_robin(arms: Arms, seed: int) -> Learner:
    from rb_distributed.algorithm.learning.learner import RoundRobin

    return RoundRobin(arms, seed)


def _qwi(arms: Arms, seed: int, **settings: float) -> Learner:
    from rb_distributed.algorithm.learning.qwi import Qwi
    from rb_distributed.algorithm.learning.settings import QwiSettings

    return Qwi(arms, seed, QwiSettings.model_validate(settings))


def _wiql(arms: Arms, seed: int, **settings: float) -> Learner:
    from rb_distributed.algorithm.learning.settings import WiqlSettings
    from rb_distributed.algorithm.learning.wiql import Wiql

    return Wiql(arms, seed, WiqlSettings.model_validate(settings))


_SEES_AND_KNOWS = Trait.SEEN_STATES, Trait.GIVEN_REWARDS
LEARNERS = {
    "tsde": from_models(thompson, sampled_model),
    "optimistic": from_models(optimistic, sampled_model, mean_model),
    "posterior-mean": from_models(posterior_mean, mean_model),
    "qwi": LearnerKind(_qwi, gives=(), bytes_per_cell=16),
    "wiql": LearnerKind(_wiql, gives=()),
    "optimal-tsde": replace(
        each_episode(thompson),
        models=(sampled_model,),
        policy="optimal-tsde",
        needs=(*_SEES_AND_KNOWS, Trait.UNIT_COSTS),
    ),
    "oracle": replace(
        once(posterior_mean), on_action=posterior_mean, needs=(Trait.TRUE_MODEL,), gives=_TABLES_AND_MODELS
    ),
    "myopic": baseline(replace(once(myopic), needs=_SEES_AND_KNOWS)),
    "random": baseline(LearnerKind(_random, on_action=indifferent_to_age, needs=())),
    "round-robin": baseline(
        LearnerKind(_round_robin, on_action=oldest_first, needs=(Trait.UNIT_COSTS,), gives=())
    ),
}
LIVE_LEARNERS = [name for name, kind in LEARNERS.items() if kind.live]
