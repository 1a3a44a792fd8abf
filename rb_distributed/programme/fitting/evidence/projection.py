"""What scheduling would gain, simulated on worlds that are drawn from the posterior.

The scheduler plays the indices of what the log taught. It never sees the world it is played on, and learns
nothing more there, so the gain of further learning is left out.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.episodes import NEVER
from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.planning.whittle import batch_indices
from rb_distributed.algorithm.worlds.matrices import World, move
from rb_distributed.algorithm.worlds.play import Policy, play
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.progress import Progress
from rb_distributed.problem.arrays import final_states
from rb_distributed.programme.fitting.evidence.checks import CLEAR, Differences
from rb_distributed.programme.fitting.evidence.estimates import (
    PERIODS,
    Estimate,
    Model,
    draw_rows,
    given_rows,
    shares,
    with_given,
)
from rb_distributed.programme.fitting.evidence.sample import Sample

RANDOM = "random"
RANDOM_OF_THE_REST = "random, of those that have not ended"
IN_TURN = "round-robin"
WORST_FIRST = "worst state first"
SCHEDULER = "scheduler"
WORLDS = 60
_USUAL_ARMS = 1000
_MOST_ARMS = 2500
_MOST_REPEATS = 10


class Projection(NamedTuple):
    gains: dict[int, dict[str, Estimate]]  # by budget and rival, in all arms' reward per period
    states: dict[str, Array]  # by policy at the problem's budget, (WORLDS, S): the arms in each state
    acted: Array  # (G, S): how many of those that the scheduler acts on in a period are in each state


class Population:
    """The arms' models given their group's: alike, apart in how they fare, or apart in their response too."""

    def __init__(self, sample: Sample, found: Differences, with_features: bool) -> None:
        self.sample = sample
        self.counts = sample.counts()
        self.found = found
        self.given = given_rows(sample.problem.group[0])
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
        mean = shares(shares(priors) * (rows / (usual + 1e-300))[group] + 1e-12)
        if not self.found.arms_differ:
            return with_given(mean, self.given)
        own = settle(mean * priors.sum(axis=-1, keepdims=True) + self.counts[arms])
        if (self.found.response or 0) <= CLEAR:  # what sets an arm apart then holds under both actions
            own[:, 1] = shares(mean[:, 1] * (own[:, 0] + 1e-9) / mean[:, 0])
        return with_given(own, self.given)


def project(
    population: Population, model: Model, arms: int, random: np.random.Generator, progress: Progress
) -> Projection:
    """For all `arms` arms, of which a sample is played."""
    sample = population.sample
    problem = sample.problem
    everyone = np.arange(len(sample.group))
    is_final = final_states(problem)[0]
    ours, rivals = _policies(population, model, is_final)
    budgets = budgets_around(problem.budget, arms)
    count, repeats = arms_to_play(sample, arms)
    gains = np.zeros((WORLDS, len(budgets), len(rivals)))
    occupied = np.zeros((1 + len(rivals), WORLDS, len(is_final)))
    acted = np.zeros((len(problem.group), len(is_final)))
    for w, rows in enumerate(model.draw(WORLDS)):
        progress("Projecting", w, WORLDS)
        played = random.permutation(everyone)[:count]
        truth = population.models(played, model.mean, rows, lambda own: draw_rows(own, 1, random)[0])
        states = sample.last_state[played].clip(min=0)
        tables = [None if table is None else table[played] for table in (ours, *rivals.values())]
        for seed, (b, budget) in product(range(w * repeats, (w + 1) * repeats), enumerate(budgets)):
            share = max(1, round(budget * count / arms))
            world = world_with(truth, seed)
            actions, reached = zip(*(_play(world, t, share, states, is_final) for t in tables), strict=True)
            earned = np.array([sample.rewards[own].sum() for own in reached])
            gains[w, b] += (earned[0] - earned[1:]) * budget / (share * PERIODS * repeats)
            if budget == problem.budget:
                visits = np.array([np.bincount(own.ravel(), minlength=len(is_final)) for own in reached])
                occupied[:, w] += scaled_up(visits, arms / count, budget / share) / (PERIODS * repeats)
                period, arm = actions[0][1:].nonzero()
                np.add.at(acted, (sample.group[played[arm]], reached[0][period, arm]), 1)
    by_budget = {
        m: dict(zip(rivals, map(Estimate.of, gains[:, b].T), strict=True)) for b, m in enumerate(budgets)
    }
    by_policy = dict(zip([SCHEDULER, *rivals], occupied, strict=True))
    return Projection(by_budget, by_policy, acted * problem.budget / max(acted.sum(), 1))


def budgets_around(wanted: int, arms: int) -> list[int]:
    return sorted({wanted} | {m for m in (wanted // 2, 2 * wanted, 4 * wanted) if 0 < m < arms})


def arms_to_play(sample: Sample, arms: int) -> tuple[int, int]:
    """How many in each world, and how many times over."""
    enough = max(_USUAL_ARMS, 10 * arms // sample.problem.budget)
    count = min(len(sample.group), _MOST_ARMS, enough, 250_000 // sample.problem.width**2)
    return count, min(max(_USUAL_ARMS // count, 1), _MOST_REPEATS)


def scaled_up(counts: Array, by_arms: float, by_budget: float) -> Array:
    """Each policy's counts. Their differences from the first go with the budget, which had to be rounded."""
    return np.asarray(counts[0] * by_arms + (counts - counts[0]) * by_budget)


def _policies(population: Population, model: Model, is_final: Array) -> tuple[Array, dict[str, Array | None]]:
    """The scheduler's index table, and each rival's, which is None for taking the arms in turn."""
    problem = population.sample.problem
    everyone = np.arange(len(population.sample.group))
    rewards = np.tile(problem.group[0].reward_table(), (len(everyone), 1, 1))
    means = np.ascontiguousarray(population.models(everyone, model.mean, model.mean, shares))
    indices = batch_indices(means, rewards, problem.index_discount).indices.astype(np.float32).astype(float)
    tied = np.ones_like(indices)
    rivals: dict[str, Array | None] = {RANDOM: tied}
    if problem.arms_end:
        rivals[RANDOM_OF_THE_REST] = np.where(is_final, ENDED, tied)
    rivals |= {IN_TURN: None, WORST_FIRST: np.where(is_final, ENDED, -rewards[:, 0])}
    return np.where(is_final, ENDED, indices), rivals


def world_with(truth: Array, seed: int) -> World:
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


def _play(
    world: World, table: Array | None, budget: int, states: Array, is_final: Array
) -> tuple[Array, Array]:
    """The actions and the states reached, (PERIODS, k). Without a table, only the states, in turn."""
    if table is not None:
        policy = Policy(table, np.full((len(table), 2, table.shape[1]), NEVER, np.int32), False)
        return play(world, policy, 1, np.full(PERIODS, budget), states, None)[:2]
    return np.zeros(0, bool), _in_turn(world, budget, states, is_final)


@kernel
def _in_turn(world: World, budget: int, states: Array, is_final: Array) -> Array:
    """Round-robin, which passes over the arms that have ended."""
    reached = np.empty((PERIODS, len(states)), np.int16)
    arm = 0
    for t in range(PERIODS):
        actions = np.zeros(len(states), np.bool_)
        left = budget
        for _ in range(len(states)):
            if not left:
                break
            actions[arm] = not is_final[states[arm]]
            left -= actions[arm]
            arm = (arm + 1) % len(states)
        states = move(world, t + 1, states, actions)[0]
        for i in range(len(states)):
            reached[t, i] = states[i]
    return reached
