"""What scheduling would gain, simulated on worlds that are drawn from the posterior.

The scheduler plays the indices of what the log taught. It never sees the world it is played on, and learns
nothing more there, so the gain of further learning is left out.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from rb_distributed.fitting.checks import CLEAR, Differences
from rb_distributed.fitting.estimates import PERIODS, Estimate, draw_rows, shares
from rb_distributed.fitting.sample import Sample
from rb_distributed.learning.episodes import NEVER
from rb_distributed.numerics.arrays import Array, read_only
from rb_distributed.planning.whittle import batch_indices
from rb_distributed.progress import Progress
from rb_distributed.simulator.moves import World, move
from rb_distributed.simulator.play import Policy, play

RIVALS = "random", "round-robin", "worst state first"
_WORLDS = 60
_USUAL_ARMS = 1000
_MOST_ARMS = 2500
_MOST_REPEATS = 10


class Population:
    """The arms' models given their group's: alike, apart in how they fare, or apart in their response too."""

    def __init__(self, sample: Sample, found: Differences, with_features: bool) -> None:
        self.sample = sample
        self.counts = sample.counts()
        self.found = found
        self.priors: Array | None = None
        if found.arms_differ or with_features:
            predictors = sample.predictors(with_features)
            self.priors = sample.regression(self.counts, predictors).priors(predictors)

    def models(self, arms: Array, usual: Array, rows: Array, settle: Callable[[Array], Array]) -> Array:
        """`rows` (G, 2, S, S) are the groups' in this world, and `usual` their posterior mean."""
        group = self.sample.group[arms]
        if self.priors is None:
            return np.asarray(rows[group])
        priors = self.priors[arms]
        mean = shares(shares(priors) * (rows / usual)[group] + 1e-12)
        if not self.found.arms_differ:
            return mean
        own = settle(mean * priors.sum(axis=-1, keepdims=True) + self.counts[arms])
        if (self.found.response or 0) <= CLEAR:  # what sets an arm apart then holds under both actions
            own[:, 1] = shares(mean[:, 1] * (own[:, 0] + 1e-9) / mean[:, 0])
        return own


def project(
    population: Population, posterior: Array, arms: int, random: np.random.Generator, progress: Progress
) -> dict[int, dict[str, Estimate]]:
    """By budget and rival, the gain in all `arms` arms' reward per period. `posterior` is (G, 2, S, S)."""
    sample = population.sample
    usual = shares(posterior)
    everyone = np.arange(len(sample.group))
    wanted = sample.problem.budget
    size = sample.problem.width
    rewards = np.tile(sample.problem.group[0].reward_table(), (len(everyone), 1, 1))
    indices = batch_indices(
        np.ascontiguousarray(population.models(everyone, usual, usual, shares)), rewards, 1.0
    ).indices
    tables = [indices.astype(np.float32).astype(float), np.ones_like(indices), None, -rewards[:, 0]]
    budgets = sorted({wanted} | {m for m in (wanted // 2, 2 * wanted, 4 * wanted) if 0 < m < arms})
    count = min(len(everyone), _MOST_ARMS, max(_USUAL_ARMS, 10 * arms // wanted), 250_000 // size**2)
    repeats = min(max(_USUAL_ARMS // count, 1), _MOST_REPEATS)
    gains = np.zeros((_WORLDS, len(budgets), len(RIVALS)))
    for w, rows in enumerate(draw_rows(posterior, _WORLDS, random)):
        progress("Projecting", w, _WORLDS)
        played = random.permutation(everyone)[:count]
        truth = population.models(played, usual, rows, lambda parameters: draw_rows(parameters, 1, random)[0])
        states = sample.last_state[played].clip(min=0)
        for seed, (b, budget) in product(range(w * repeats, (w + 1) * repeats), enumerate(budgets)):
            share = max(1, round(budget * count / arms))
            world = _world(truth, seed)
            ours, *rivals = (
                sample.rewards[_play(world, t if t is None else t[played], share, states)].sum()
                for t in tables
            )
            gains[w, b] += (ours - np.array(rivals)) * budget / (share * PERIODS * repeats)
    return {m: dict(zip(RIVALS, map(Estimate.of, gains[:, b].T), strict=True)) for b, m in enumerate(budgets)}


def _world(truth: Array, seed: int) -> World:
    count = len(truth)
    size = truth.shape[-1]
    arrays: tuple[Array, ...] = (
        np.arange(count),
        np.zeros(count, np.int32),
        truth.reshape(-1, size, size),
        np.arange(2 * count, dtype=np.int32).reshape(-1, 2),
        np.zeros((1, size)),
        np.zeros((1, 1, 2, size), np.int64),
    )
    return World(seed, *map(read_only, arrays))


def _play(world: World, table: Array | None, budget: int, states: Array) -> Array:
    """The states reached, (PERIODS, k), under an index table or else in turn."""
    if table is not None:
        policy = Policy(table, np.full((len(table), 2, table.shape[1]), NEVER, np.int32), False)
        return play(world, policy, 1, np.full(PERIODS, budget), states, None)[1]
    turns = (np.arange(len(states)) - budget * np.arange(PERIODS)[:, None]) % len(states) < budget
    reached = [states]
    for step, actions in enumerate(turns, start=1):
        reached.append(move(world, step, reached[-1], actions)[0])
    return np.array(reached[1:])
