"""A normal posterior for the mean reward of each cell, which is an action in a state.

With n visits of a cell that earned x̄ on average, a prior N(μ, τ²), and noise of variance σ² in one reward,

    mean = μ + b (x̄ - μ),    variance = (1 - b) τ²,    b = n τ² / (n τ² + σ²).

σ² is the cell's own sample variance, drawn towards the prior's. The prior is made from the rewards
themselves, so the posterior moves with their offset and scales with their unit.
"""

from typing import NamedTuple, Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array

NOISE_VISITS = 2  # how many visits the prior's σ² counts for
_CELLS = -2, -1


class Earnings(NamedTuple):
    """What k arms have earned in each cell, (k, A, S) each."""

    visits: Array
    means: Array
    squares: Array  # the sum of the squared differences from the mean

    @classmethod
    def none(cls, arms: int, actions: int, width: int) -> Self:
        return cls(*np.zeros((3, arms, actions, width)))

    def add(self, states: Array, actions: Array, rewards: Array) -> None:
        """One step of all k arms, by Welford's update, in which a large offset cancels no digits."""
        arms, choices, width = self.visits.shape
        cells = (choices * np.arange(arms) + actions) * width + states
        visits, means, squares = (part.reshape(-1) for part in self)
        visits[cells] = count = visits[cells] + 1
        surprise = rewards - means[cells]
        means[cells] = mean = means[cells] + surprise / count
        squares[cells] += surprise * (rewards - mean)

    def of(self, which: Array, size: int) -> Self:
        return type(self)(*(part[which, :, :size] for part in self))


class RewardPrior(NamedTuple):
    """Each part broadcasts to (k, A, S)."""

    mean: Array  # μ
    variance: Array  # τ²
    noise: Array  # σ²


def own_prior(earnings: Earnings) -> RewardPrior:
    """The mean and the variance of each arm's rewards, with all the cells that it has visited counting alike.

    The variance is exactly zero while all those rewards are the same.
    """
    is_seen = earnings.visits > 0
    cells = is_seen.sum(_CELLS, keepdims=True).clip(min=1)
    highest = earnings.means.max(_CELLS, keepdims=True, where=is_seen, initial=-np.inf)
    highest = np.nan_to_num(highest, neginf=0)
    below = (earnings.means - highest) * is_seen
    centre = below.sum(_CELLS, keepdims=True) / cells
    squares = (below - centre) ** 2 * is_seen + earnings.squares / earnings.visits.clip(min=1)
    variance = squares.sum(_CELLS, keepdims=True) / cells
    return RewardPrior(highest + centre, variance, variance)


def posterior_of(earnings: Earnings, prior: RewardPrior) -> tuple[Array, Array]:
    """The mean and the standard deviation of each cell's mean reward."""
    visits = earnings.visits
    noise = (earnings.squares + NOISE_VISITS * prior.noise) / ((visits - 1).clip(min=0) + NOISE_VISITS)
    total = visits * prior.variance + noise
    prior_share = np.divide(noise, total, out=np.ones(total.shape), where=total > 0)  # 1 - b
    means = prior.mean + (1 - prior_share) * (earnings.means - prior.mean)
    return means, np.sqrt(prior_share * prior.variance)
