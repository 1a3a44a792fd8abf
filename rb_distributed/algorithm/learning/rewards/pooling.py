"""The pooled prior of the rewards: for each cell, how the arms' mean rewards are spread over a group.

Arm i's mean reward in a cell is drawn from N(μ, τ²), and seen through noise of variance σ² / n_i. EM fits μ
and τ². One imagined arm, as far off as the group's rewards are spread over all cells, keeps τ² above zero.
"""

import numpy as np

from rb_distributed.algorithm.learning.rewards.posterior import NOISE_VISITS, Earnings, own_prior
from rb_distributed.common.numerics.arrays import Array

SUMMARIES_PER_CELL = len(Earnings._fields)
_ITERATIONS = 30


def fit_rewards(summaries: Array, actions: int) -> Array:
    """From the arms' `Earnings`, a flat row each, to a `RewardPrior` and the group's visits, (4, A, S) flat.

    It is empty while all the group's rewards are the same, since they then have no scale.
    """
    if not len(summaries):
        return np.empty(0)
    arms = Earnings(*summaries.reshape(len(summaries), 3, actions, -1).swapaxes(0, 1))
    together = _merged(arms)
    overall = own_prior(together)
    spread = overall.variance.item()
    if not spread:
        return np.empty(0)

    # From here on the group's rewards have mean 0 and variance 1.
    seen = (arms.means - overall.mean) / np.sqrt(spread)
    visitors = np.count_nonzero(arms.visits, axis=0)
    noise = (arms.squares.sum(axis=0) / spread + NOISE_VISITS) / (together.visits - visitors + NOISE_VISITS)
    between = np.ones(noise.shape)
    for _ in range(_ITERATIONS):
        precisions = arms.visits / (arms.visits * between + noise)
        doubt = 1 / (precisions.sum(axis=0) + 1)  # the variance of μ
        mean = doubt * (precisions * seen).sum(axis=0)
        own_shares = between * precisions
        squares = (own_shares * (seen - mean)) ** 2 + (1 - own_shares) * between * (arms.visits > 0)
        between = (squares.sum(axis=0) + 1) / (visitors + 1)
    fitted = overall.mean + mean * np.sqrt(spread), (between + doubt) * spread, noise * spread
    return np.ravel([*fitted, together.visits])


def _merged(arms: Earnings) -> Earnings:
    """As if one arm had earned it all, (A, S) each."""
    visits = arms.visits.sum(axis=0)
    busiest = np.take_along_axis(arms.means, arms.visits.argmax(axis=0)[None], axis=0)[0]
    means = busiest + (arms.visits * (arms.means - busiest)).sum(axis=0) / visits.clip(min=1)
    return Earnings(visits, means, (arms.squares + arms.visits * (arms.means - means) ** 2).sum(axis=0))
