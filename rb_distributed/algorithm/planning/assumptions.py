"""The quantities in the paper's assumptions and theorems. States lie on a line, one apart."""

import math

import numpy as np

from rb_distributed.common.numerics.arrays import Array

MAX_MIXING_STATES = 1_300
_MOST_STEPS = 2**16
_ALL_STEPS_UP_TO = 256
_WORK = 4e9


def ergodicity_coefficient(transitions: Array) -> float:
    """One less the least overlap of any two rows: a chain's, or an arm's (2, S, S) under any actions."""
    from scipy.spatial.distance import pdist

    coefficient = float(pdist(transitions.reshape(-1, transitions.shape[-1]), "cityblock").max(initial=0) / 2)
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


def mixing(chain: Array) -> tuple[int, float] | None:
    """The τ with the least τ / (1 - λ), and that λ of the τ-step matrix. None if no λ is below 1.

    Every τ is tried as far as time allows, and from there on its doubles.
    """
    best = None
    power = chain
    steps = 1
    while steps <= _MOST_STEPS and (best is None or steps < best[0] / (1 - best[1])):
        if ((power > 0).astype(np.float32) @ (power > 0).T).all():  # or two rows have no overlap at all
            coefficient = ergodicity_coefficient(power)
            if coefficient < 1 and (best is None or steps / (1 - coefficient) < best[0] / (1 - best[1])):
                best = steps, coefficient
        one_by_one = steps < min(_ALL_STEPS_UP_TO, _WORK / len(chain) ** 3)
        power = power @ (chain if one_by_one else power)
        steps += 1 if one_by_one else steps
    return best


def value_lipschitz(of_rewards: float, of_transitions: float) -> float | None:
    """The lemma's bound on that of the value function, if the Whittle policy is optimal."""
    return of_rewards / (1 - of_transitions) if of_transitions < 1 - 1e-12 else None


def lipschitz_factor(earning: int, total_states: int, span: float, spread: float) -> float:
    """What Theorems 2 and 4 put before their root. `span` is τ R_max / (1 - λ*), and `spread` D_max L_v."""
    return 12 * max(earning * math.sqrt(total_states), total_states) * max(span, spread)
