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

    means: Array  # (k, A, S)
    deviations: Array  # (k, A, S)
    tries: Array  # (k, A, S): the visits that they rest on, with the group's under a pooled prior

    @property
    def lack_scale(self) -> Array:
        """(k,): whether all the rewards that they rest on are the same."""
        return np.asarray(~self.deviations.any(axis=(1, 2)))


class GroupRewards:
    """Those of one group's arms in a block. `is_zero` (A, S) marks the cells that are known to earn 0."""

    def __init__(self, earnings: Earnings, is_zero: Array) -> None:
        self._earnings = earnings
        self._is_zero = is_zero
        self._size = is_zero.shape[-1]
        self._pooled = np.empty((0, *is_zero.shape))

    def summaries(self, which: Array) -> Array:
        return np.stack(self._earnings.of(which, self._size), axis=1).reshape(len(which), -1)

    def set_prior(self, fitted: Array) -> None:
        self._pooled = fitted.reshape(-1, *self._is_zero.shape)

    def estimates(self, which: Array) -> Estimates:
        earnings = self._earnings.of(which, self._size)
        if len(self._pooled):
            prior = RewardPrior(*self._pooled[:-1])
            tries = earnings.visits + self._pooled[-1]
        else:
            prior = own_prior(earnings)
            tries = earnings.visits
        means, deviations = posterior_of(earnings, prior)
        means[:, self._is_zero] = deviations[:, self._is_zero] = 0
        return Estimates(means, deviations, tries)


class RewardLearner(EpisodicLearner):
    """Unless it `explores`, the indices are the rule's even where an action has never been tried."""

    saved = ("earnings_by_name",)

    def __init__(self, arms: Arms, seed: int, rule: IndexRule, explores: bool = True) -> None:
        super().__init__(arms, seed, rule)
        self.explores = explores
        self.earnings = Earnings.none(len(arms), arms.actions, arms.width)
        self.earnings.visits[:] = arms.final[arms.group, None]  # their 0 gives a scale before any arm ends
        groups = np.unique(arms.group[arms.learns_rewards[arms.group]]).tolist()
        is_zero = arms.final[:, None] | ~arms.allowed
        self.of_groups = {g: GroupRewards(self.earnings, is_zero[g, :, : arms.sizes[g]]) for g in groups}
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
            size = belief.rewards.shape[-1]
            bids = self.table[which, :size].reshape(len(which), size, -1)
            bids[found.lack_scale] = 0
            if self.explores:
                actions = int(self.arms.has_action[self.arms.group[which[0]]].sum())
                bids[..., : actions - 1] = _untried_first(bids, found, actions)
            self.table[which, :size] = bids.reshape(belief._table_shape)

    @property
    def earnings_by_name(self) -> dict[str, Array]:
        return dict(zip(EARNINGS, self.earnings, strict=True))

    def _normals(self, which: Array, step: int, size: int) -> Array:
        from scipy.special import ndtri

        actions = self.arms.actions
        cells = self.arms.numbers[which, None] * actions * MAX_STATES + np.arange(actions * size)
        luck = uniforms(self.seed, MEAN_REWARD, cells.ravel(), step)
        return np.asarray(ndtri(luck)).reshape(-1, actions, size)


def _untried_first(bids: Array, estimates: Estimates, actions: int) -> Array:
    """In a state where some actions have been tried and others not, the least tried go before any index.

    A prior that is made from what an arm has earned cannot foresee an action that pays on another scale. For
    the same reason an arm that has only ever earned one amount tries each action √n times in n visits.
    The bids are (k, S, A - 1), and those of the arms' own so many actions are returned.
    """
    tries = estimates.tries[:, :actions].swapaxes(1, 2)
    fewest = tries.min(axis=-1, keepdims=True)
    enough = np.where(estimates.lack_scale[:, None, None], np.sqrt(tries.sum(axis=-1, keepdims=True)), 1)
    is_due = (fewest < enough) & (fewest < tries.max(axis=-1, keepdims=True))
    is_least_tried = tries == fewest
    # If an untried action is too dear just now, an arm that has rested before may still take another.
    is_forced = is_due & (is_least_tried[..., 1:] | is_least_tried[..., :1])
    return np.where(
        is_forced, np.where(is_least_tried[..., 1:], MAX_REWARD, -MAX_REWARD), bids[..., : actions - 1]
    )


def episodic_learner(arms: Arms, seed: int, rule: IndexRule) -> EpisodicLearner:
    return (RewardLearner if arms.learns_rewards.any() else EpisodicLearner)(arms, seed, rule)
