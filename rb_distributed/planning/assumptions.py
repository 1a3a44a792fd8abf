"""The quantities in the paper's assumptions and theorems. States lie on a line, one apart."""

import math

import numpy as np

from rb_distributed.numerics.arrays import Array


def ergodicity_coefficient(transitions: Array) -> float:
    """One less the least overlap of any two rows of an arm (2, S, S), whatever their actions."""
    from scipy.spatial.distance import pdist

    coefficient = float(pdist(transitions.reshape(-1, transitions.shape[-1]), "cityblock").max() / 2)
    return 1.0 if coefficient > 1 - 1e-12 else coefficient


def reward_lipschitz(rewards: Array) -> float:
    return float(np.abs(np.diff(rewards, axis=-1)).max(initial=0))


def transition_lipschitz(transitions: Array) -> float:
    """The largest Kantorovich distance between the rows of neighbouring states."""
    return float(np.abs(np.diff(transitions.cumsum(axis=-1), axis=-2)).sum(axis=-1).max(initial=0))


def episode_bound(total_states: int, horizon: int) -> float | None:
    """The lemma's bound, or None if it allows an episode at every step."""
    bound = 2 * math.sqrt(total_states * horizon * math.log(horizon))
    return bound if 0 < bound < horizon else None


def regret_bound(reward_per_step: float, overlap: float, total_states: int, horizon: int) -> float | None:
    """Theorem 1, given α R_max and 1 - λ*, or None if no policy could lose so much."""
    factor = 40 * total_states * math.sqrt(horizon * math.log(horizon))
    return reward_per_step * factor / overlap if 0 < factor < overlap * horizon else None
