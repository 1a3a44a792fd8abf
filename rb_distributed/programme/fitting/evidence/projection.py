"""What scheduling would gain, simulated on worlds that are drawn from the posterior.

The scheduler plays the indices of what the log taught. It never sees the world it is played on, and learns
nothing more there, so the gain of further learning is left out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.planning.whittle import batch_indices
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.algorithm.selection.tables import ByState, Tables
from rb_distributed.algorithm.worlds.matrices import Dynamics, MatrixWorld, move
from rb_distributed.algorithm.worlds.world import Played
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.progress import Progress
from rb_distributed.problem.arrays import final_states
from rb_distributed.problem.model import Problem
from rb_distributed.programme.fitting.evidence.checks import CLEAR, Differences
from rb_distributed.programme.fitting.evidence.estimates import (
    PERIODS,
    Estimate,
    Model,
    draw_rows,
    given_rows,
    shares,
    shifted,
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

    def __init__(self, sample: Sample, found: Differences, with_features: bool, is_confounded: bool) -> None:
        """If the log `is_confounded`, its active counts mislead, so arms respond as their group does."""
        self.is_confounded = is_confounded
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
        own = mean
        if self.found.arms_differ:
            own = settle(mean * priors.sum(axis=-1, keepdims=True) + self.counts[arms])
        if self.is_confounded:
            own = shifted(own, (rows[:, 1] - rows[:, 0])[group])
        elif self.found.arms_differ and (self.found.response or 0) <= CLEAR:
            # What sets an arm apart then holds under both actions.
            own[:, 1] = shares(mean[:, 1] * (own[:, 0] + 1e-9) / mean[:, 0])
        return with_given(own, self.given)


class Contest(ABC):
    """The scheduler against its `rivals`. `acted` (G, S) counts the states in which the scheduler acts."""

    rivals: list[str]
    periods = PERIODS

    def __init__(self, population: Population) -> None:
        self.population = population
        self.sample = population.sample
        self.problem = population.sample.problem
        self.acted = np.zeros((len(self.problem.group), self.problem.width))

    @abstractmethod
    def first_states(self, played: Array, truth: Array, random: np.random.Generator) -> Array:
        """Of the arms `played`, whose models are `truth`."""

    @abstractmethod
    def play(self, world: MatrixWorld, played: Array, states: Array, budget: int, is_noted: bool) -> Array:
        """For each policy, the scheduler first, how often each state earned its reward."""


class StatesSeen(Contest):
    def __init__(self, population: Population, model: Model) -> None:
        super().__init__(population)
        self.is_final = final_states(self.problem)[0]
        self.ours, self.theirs = _policies(population, model, self.is_final)
        self.rivals = list(self.theirs)

    def first_states(self, played: Array, truth: Array, random: np.random.Generator) -> Array:
        return np.asarray(self.sample.last_state[played].clip(min=0))

    def play(self, world: MatrixWorld, played: Array, states: Array, budget: int, is_noted: bool) -> Array:
        def by_table(table: Array) -> Played:
            left = np.full((len(played), 2, self.problem.width), NEVER, np.int32)
            return follow(world, ByState(table[played], left), np.full(PERIODS, budget), states)

        ours = by_table(self.ours)
        if is_noted:
            period, arm = ours.actions[1:].nonzero()
            np.add.at(self.acted, (self.sample.group[played[arm]], ours.successors[period, arm]), 1)
        in_turn = _in_turn(world.dynamics, budget, states, self.is_final)
        theirs = [in_turn if table is None else by_table(table).successors for table in self.theirs.values()]
        reached = ours.successors, *theirs
        return np.array([np.bincount(own.ravel(), minlength=self.problem.width) for own in reached])


def project(
    contest: Contest, model: Model, arms: int, random: np.random.Generator, progress: Progress
) -> Projection:
    """For all `arms` arms, of which a sample is played."""
    sample = contest.sample
    problem = sample.problem
    budgets = budgets_around(problem.budget, arms)
    count, repeats = arms_to_play(sample, arms)
    repeats = max(repeats * PERIODS // contest.periods, 1)
    gains = np.zeros((WORLDS, len(budgets), len(contest.rivals)))
    occupied = np.zeros((1 + len(contest.rivals), WORLDS, problem.width))
    for w, rows in enumerate(model.draw(WORLDS)):
        progress("Projecting", w, WORLDS)
        played = random.permutation(len(sample.group))[:count]
        truth = contest.population.models(played, model.mean, rows, lambda own: draw_rows(own, 1, random)[0])
        truth = tied(problem, truth)
        states = contest.first_states(played, truth, random)
        for seed, (b, budget) in product(range(w * repeats, (w + 1) * repeats), enumerate(budgets)):
            share = max(1, round(budget * count / arms))
            by_budget = budget / share
            counts = contest.play(_world_with(truth, seed), played, states, share, budget == problem.budget)
            counts = counts / (contest.periods * repeats)
            gains[w, b] += (counts[0] - counts[1:]) @ sample.rewards * by_budget
            if budget == problem.budget:
                by_arms = by_budget if problem.group[0].only_looks else arms / count
                occupied[:, w] += scaled_up(counts, by_arms, by_budget)
    by_rival = {
        m: dict(zip(contest.rivals, map(Estimate.of, gains[:, b].T), strict=True))
        for b, m in enumerate(budgets)
    }
    by_policy = dict(zip([SCHEDULER, *contest.rivals], occupied, strict=True))
    return Projection(by_rival, by_policy, contest.acted * problem.budget / max(contest.acted.sum(), 1))


def tied(problem: Problem, models: Array) -> Array:
    """Where acting only looks, an arm moves alike under both actions."""
    return np.ascontiguousarray(models[:, [0, 0]] if problem.group[0].only_looks else models)


def follow(world: MatrixWorld, policy: Tables, budgets: Array, states: Array) -> Played:
    selector = Selector(world.dynamics.numbers, at_most=False, seed=world.dynamics.seed)
    return world.play(policy, selector, 1, budgets, states)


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
    alike = np.ones_like(indices)
    rivals: dict[str, Array | None] = {RANDOM: alike}
    if problem.arms_end:
        rivals[RANDOM_OF_THE_REST] = np.where(is_final, ENDED, alike)
    rivals |= {IN_TURN: None, WORST_FIRST: np.where(is_final, ENDED, -rewards[:, 0])}
    return np.where(is_final, ENDED, indices), rivals


def _world_with(truth: Array, seed: int) -> MatrixWorld:
    count = len(truth)
    size = truth.shape[-1]
    arrays: tuple[Array, ...] = (
        np.arange(count),
        np.zeros(count, np.int32),
        truth.reshape(-1, size, size),
        np.arange(2 * count, dtype=np.int32).reshape(-1, 2),
        np.zeros((1, size)),
        np.zeros((1, 1, 2, size), np.int64),
        np.zeros(count, np.int32),
    )
    return MatrixWorld(Dynamics(seed, *arrays))


@kernel
def _in_turn(world: Dynamics, budget: int, states: Array, is_final: Array) -> Array:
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
