"""The learner of arms whose rewards are not given. At an episode it samples them beside the transitions."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.learner import EpisodicLearner, IndexRule
from rb_distributed.algorithm.learning.pools import reward_pool
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.learning.rewards.posterior import Earnings, RewardPrior, own_prior, posterior_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import MEAN_REWARD, uniforms
from rb_distributed.limits import MAX_REWARD, MAX_STATES
from rb_distributed.problem.arrays import Arms

EARNINGS = tuple(f"reward_{name}" for name in Earnings._fields)
"""Their names in a snapshot."""


class Estimates(NamedTuple):
    """Of the mean rewards of k arms."""

    means: Array  # (k, 2, S)
    deviations: Array  # (k, 2, S)
    tries: Array  # (k, 2, S): the visits that they rest on, with the group's under a pooled prior

    @property
    def lack_scale(self) -> Array:
        """(k,): whether all the rewards that they rest on are the same."""
        return np.asarray(~self.deviations.any(axis=(1, 2)))


class GroupRewards:
    """Those of one group's arms in a block. `is_final` (S,) marks the states that are known to earn 0."""

    def __init__(self, earnings: Earnings, is_final: Array) -> None:
        self._earnings = earnings
        self._is_final = is_final
        self._size = len(is_final)
        self._pooled = np.empty((0, 2, self._size))

    def summaries(self, which: Array) -> Array:
        return np.stack(self._earnings.of(which, self._size), axis=1).reshape(len(which), -1)

    def set_prior(self, fitted: Array) -> None:
        self._pooled = fitted.reshape(-1, 2, self._size)

    def estimates(self, which: Array) -> Estimates:
        earnings = self._earnings.of(which, self._size)
        if len(self._pooled):
            prior = RewardPrior(*self._pooled[:-1])
            tries = earnings.visits + self._pooled[-1]
        else:
            prior = own_prior(earnings)
            tries = earnings.visits
        means, deviations = posterior_of(earnings, prior)
        means[..., self._is_final] = deviations[..., self._is_final] = 0
        return Estimates(means, deviations, tries)


class RewardLearner(EpisodicLearner):
    """Unless it `explores`, the indices are the rule's even where an action has never been tried."""

    saved = ("earnings_by_name",)

    def __init__(self, arms: Arms, seed: int, rule: IndexRule, explores: bool = True) -> None:
        super().__init__(arms, seed, rule)
        self.explores = explores
        self.earnings = Earnings.none(len(arms), arms.width)
        self.earnings.visits[:] = arms.final[arms.group, None]  # their 0 gives a scale before any arm ends
        groups = np.unique(arms.group[arms.learns_rewards[arms.group]]).tolist()
        self.of_groups = {g: GroupRewards(self.earnings, arms.final[g, : arms.sizes[g]]) for g in groups}
        self.pools |= {reward_pool(g): own for g, own in self.of_groups.items()}

    def observe_rewards(self, states: Array, actions: Array, rewards: Array) -> None:
        self.earnings.add(states, actions, rewards)

    def belief(self, which: Array, step: int, size: int) -> Belief:
        belief = super().belief(which, step, size)
        g = self.arms.group[which[0]]
        if g in self.of_groups:
            found = self.of_groups[g].estimates(which)
            drawn = found.means + found.deviations * self._normals(which, step, size)
            belief.rewards = np.ascontiguousarray(drawn)
            belief._mean_rewards = np.ascontiguousarray(found.means)
        return belief

    def adopt(self, which: Array, belief: Belief) -> None:
        super().adopt(which, belief)
        if own := self.of_groups.get(self.arms.group[which[0]]):
            found = own.estimates(which)
            rows = which, slice(belief.rewards.shape[-1])
            indices = np.where(found.lack_scale[:, None], 0.0, self.table[rows])
            self.table[rows] = _untried_first(indices, found) if self.explores else indices

    @property
    def earnings_by_name(self) -> dict[str, Array]:
        return dict(zip(EARNINGS, self.earnings, strict=True))

    def _normals(self, which: Array, step: int, size: int) -> Array:
        from scipy.special import ndtri

        cells = self.arms.numbers[which, None] * 2 * MAX_STATES + np.arange(2 * size)
        return np.asarray(ndtri(uniforms(self.seed, MEAN_REWARD, cells.ravel(), step))).reshape(-1, 2, size)


def _untried_first(indices: Array, estimates: Estimates) -> Array:
    """In a state where only one action has been tried, the other goes before any index.

    A prior that is made from what an arm has earned cannot foresee an action that pays on another scale. For
    the same reason an arm that has only ever earned one amount tries each action √n times in n visits.
    """
    passive, active = estimates.tries.swapaxes(0, 1)
    enough = np.where(estimates.lack_scale[:, None], np.sqrt(passive + active), 1)
    is_due = (np.minimum(passive, active) < enough) & (passive != active)
    return np.where(is_due, np.sign(passive - active) * MAX_REWARD, indices)


def episodic_learner(arms: Arms, seed: int, rule: IndexRule) -> EpisodicLearner:
    return (RewardLearner if arms.learns_rewards.any() else EpisodicLearner)(arms, seed, rule)
