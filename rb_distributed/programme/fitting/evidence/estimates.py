"""The transitions and what acting changes, with intervals that allow for arms being unlike each other.

Readings of one arm are worth less than as many of different arms. Each row's counts are therefore divided by
its design effect, the variance between arms over that of independent readings, before they update a
Dirichlet.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.group import ACTIONS, Group

DRAWS = 1000
PERIODS = 52  # over which an effect is added up, and a gain projected
_LEVELS = 0.05, 0.95
_UNLIKELY = 0.02  # the chance below which a difference is believed


class Estimate(NamedTuple):
    """A value with its 90% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Array) -> "Estimate":
        return cls(float(draws.mean()), *np.quantile(draws, _LEVELS).tolist())

    @property
    def as_shown(self) -> "Estimate":
        """A few far draws can pull the mean past a quantile. A reader's interval then reaches to the mean."""
        return Estimate(self.value, min(self.low, self.value), max(self.high, self.value))

    @property
    def spans_zero(self) -> bool:
        return self.low <= 0 <= self.high


def shares(weights: Array) -> Array:
    """Rows that sum to 1, or stay 0."""
    totals = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, 1))


def design_effects(by_arm: Array) -> Array:
    """(2, S), from counts (n, 2, S, S). With few arms the estimate is noisy, and is drawn toward 1."""
    visits = by_arm.sum(axis=-1, keepdims=True)
    mean = shares(by_arm.sum(axis=0))
    arms = np.count_nonzero(visits, axis=0)[..., 0]
    between = ((by_arm - visits * mean) ** 2).sum(axis=(0, 3)) * arms / np.maximum(arms - 1, 1)
    within = visits.sum(axis=(0, 3)) * (1 - (mean**2).sum(axis=-1))
    excess = between / np.maximum(within, 1e-9) - 1
    return np.asarray(1 + excess.clip(min=0) * arms / (arms + 2))


def given_rows(group: Group) -> Array:
    """(2, S, S): the rows that are known beforehand, those of final states among them, and else zeros."""
    rows = np.zeros((2, group.size, group.size))
    rows[:, group.final_numbers, group.final_numbers] = 1
    if (active := group.known_matrices(1)) is not None:
        rows[1] = active[0]
    return rows


def with_given(models: Array, given: Array) -> Array:
    return np.where(given.any(axis=-1, keepdims=True), given, models)


def shifted(models: Array, shifts: Array) -> Array:
    """Models (..., 2, S, S) whose active rows are the passive ones plus `shifts`, kept to chances."""
    passive = models[..., 0, :, :]
    return np.stack([passive, shares((passive + shifts).clip(min=0))], axis=-3)


def filled(counts: Array, given: Array) -> tuple[Array, dict[tuple[int, int, int], str]]:
    """Frequencies (G, 2, S, S), and each row that was never seen with what stands in for it."""
    rows = with_given(shares(counts), given)
    pooled = counts.sum(axis=0)
    stand_ins = {}
    for g, action, state in np.argwhere(~rows.any(axis=-1)).tolist():
        choices = (
            (pooled[action, state], "the other groups' row"),
            (counts[g, 1 - action, state], f"the {ACTIONS[1 - action]} row, as if acting changed nothing"),
            (pooled[1 - action, state], f"the other groups' {ACTIONS[1 - action]} row"),
            (pooled.sum(axis=(0, 1)), "how often each state occurs in the log"),
        )
        seen, stand_ins[g, action, state] = next(choice for choice in choices if choice[0].any())
        rows[g, action, state] = shares(seen)
    return rows, stand_ins


def draw_rows(parameters: Array, count: int, random: np.random.Generator) -> Array:
    """Dirichlet draws (count, *shape). A row that underflows is replaced by its mean."""
    gammas = random.standard_gamma(parameters, (count, *parameters.shape))
    return shares(np.where(gammas.any(axis=-1, keepdims=True), gammas, parameters))


def posterior_of(counts: Array, effects: Array) -> Array:
    """Dirichlet parameters (..., 2, S, S). The prior is worth one reading: Jeffreys', for two states."""
    return np.asarray(counts / effects[..., None] + 1 / counts.shape[-1])


def transition_intervals(parameters: Array) -> Array:
    """(2, S, S, 2), from the Dirichlet's Beta marginals."""
    from scipy.special import betaincinv

    rest = parameters.sum(axis=-1, keepdims=True) - parameters
    return np.stack([betaincinv(parameters, rest, level) for level in _LEVELS], axis=-1)


def best_chances(moves: Array, given: Array) -> Array:
    """(2, S, S), of all groups together. A row that was never seen is zeros."""
    return with_given(shares(moves.sum(axis=0)), given)


def reaching_to(intervals: Array, best: Array) -> Array:
    """The intervals, widened to hold the best fit. That may lie at an edge, or at the end of a long ridge."""
    low, high = np.moveaxis(intervals, -1, 0)
    widened = np.stack([np.minimum(low, best), np.maximum(high, best)], axis=-1)
    return np.where(best.sum(axis=-1)[..., None, None] > 0, widened, intervals)


class Effects(NamedTuple):
    """What acting once adds to an arm's reward. None where both actions were never seen in one group."""

    by_state: list[Estimate | None]  # in the next period
    lasting: list[Estimate | None]  # by state, over PERIODS
    overall: Estimate | None  # over PERIODS
    surely_within: tuple[float, float]  # the 99% interval of `overall`
    chance: float  # of differences as large as those seen, if acting changed nothing

    @property
    def are_clear(self) -> bool:
        low, high = self.surely_within
        return self.chance < _UNLIKELY or not low <= 0 <= high


def lasting_values(models: Array, visits: Array, rewards: Array) -> Array:
    """(D, S): the reward of PERIODS periods from each state, if acting goes on as in the log.

    `models` are (D, 2, S, S), and `visits` (2, S) tell how often each action was taken.
    """
    chain = np.einsum("sa,dasj->dsj", shares(visits.T + 1e-9), models)
    values = np.zeros(chain.shape[:2])
    for _ in range(PERIODS):
        values = rewards + np.einsum("dsj,dj->ds", chain, values)
    return values


class Model(NamedTuple):
    """What a log says of one period's moves."""

    moves: Array  # (G, 2, S, S) seen, or expected within gaps
    rows: Array  # (G, 2, S, S) that fit best
    stand_ins: dict[tuple[int, int, int], str]  # by group, action and state, for the rows without moves
    intervals: Array  # (2, S, S, 2), of all groups together
    effects: Effects
    mean: Array  # (G, 2, S, S), of the posterior
    draw: Callable[[int], Array]  # so many models from the posterior


def one_period_model(counts: Array, by_arm: Array, group: Group, random: np.random.Generator) -> Model:
    """For a log without gaps. `counts` are the groups', and `by_arm` those of a sample."""
    given = given_rows(group)
    design = design_effects(by_arm)
    effects = effects_of(counts, design, group.reward_table()[0], random, given)
    intervals = transition_intervals(posterior_of(counts.sum(axis=0), design))
    is_given = given.any(axis=-1)
    intervals[is_given] = given[is_given, :, None]
    # A row with no readings starts from its stand-in, not from an even spread.
    stand_in = filled(counts.sum(axis=0)[None], given)[0]
    posterior = with_given(counts / design[..., None] + 0.99 * stand_in + 0.01 / group.size, given)
    rows, stand_ins = filled(counts, given)
    return Model(
        counts,
        rows,
        stand_ins,
        intervals,
        effects,
        shares(posterior),
        lambda n: draw_rows(posterior, n, random),
    )


def effects_of(
    counts: Array, design: Array, rewards: Array, random: np.random.Generator, given: Array
) -> Effects:
    """Compared within groups, `counts` being (G, 2, S, S), and then averaged over them."""
    visits = counts.sum(axis=-1)
    weights = comparison_weights(visits)
    effective = counts / design[..., None]
    # Pooled over the actions, a row that one of them never saw adds no doubt to what a state is worth.
    either = draw_rows(effective.sum(axis=(0, 1)) + 1 / len(rewards), DRAWS, np.random.default_rng(0))
    values = lasting_values(with_given(either, given[0])[:, None], visits.sum(axis=(0, 1))[None], rewards)
    shifts = np.zeros((DRAWS, len(rewards), len(rewards)))
    for g, state in np.argwhere(weights > 0):
        # A prior that leans to the state's own average keeps a rare action from looking different by itself.
        lean = shares(effective[g, :, state].sum(axis=0) + 1 / len(rewards))
        rows = draw_rows(effective[g, :, state] + lean, DRAWS, random)
        shifts[:, state] += weights[g, state] * (rows[:, 1] - rows[:, 0])
    return summed_effects(
        shifts, weights.sum(axis=0), rewards, values, _chance(effective, values.mean(axis=0))
    )


def comparison_weights(visits: Array) -> Array:
    """Mantel and Haenszel's, (G, S), from visits (G, 2, S)."""
    return np.asarray(visits.prod(axis=1, dtype=float) / np.maximum(visits.sum(axis=1), 1))


def summed_effects(shifts: Array, weights: Array, rewards: Array, values: Array, chance: float) -> Effects:
    """`shifts` (D, S, S) are draws of the active less the passive row, times each state's weight."""
    if not weights.any():
        return Effects([None] * len(rewards), [None] * len(rewards), None, (-np.inf, np.inf), 1.0)

    def by_state(gains: Array) -> list[Estimate | None]:
        return [Estimate.of(own / w) if w else None for own, w in zip(gains.T, weights, strict=True)]

    lasting = np.einsum("dsj,dj->ds", shifts, values)
    overall = lasting.sum(axis=1) / weights.sum()
    low, high = np.quantile(overall, [0.005, 0.995]).tolist()
    return Effects(by_state(shifts @ rewards), by_state(lasting), Estimate.of(overall), (low, high), chance)


def _chance(effective: Array, rewards: Array) -> float:
    """Score tests of what the next state is worth."""
    passive, active = effective.sum(axis=-1).transpose(1, 0, 2)
    mean = shares(effective.sum(axis=1))
    total = np.maximum(passive + active, 1e-9)
    centred = rewards - (mean @ rewards)[..., None]
    score = (effective[:, 1] * centred).sum(axis=(0, 2))
    variance = (passive * active / np.maximum(total - 1, 1) * (mean * centred**2).sum(axis=-1)).sum(axis=0)
    return chance_of_scores(score, variance, np.ptp(rewards))


def chance_of_scores(score: Array, variance: Array, span: float) -> float:
    """Tests of the states' scores: of their sum, and state by state. The smaller chance is doubled."""
    from scipy.special import chdtrc

    if not (usable := variance > 1e-12 * span**2).any():
        return 1.0
    overall = chdtrc(1, score[usable].sum() ** 2 / variance[usable].sum())
    return min(
        1.0, 2 * float(min(overall, chdtrc(usable.sum(), (score[usable] ** 2 / variance[usable]).sum())))
    )
