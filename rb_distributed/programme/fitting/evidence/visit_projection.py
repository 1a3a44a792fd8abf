"""As `projection.py`, where only a visit shows the state. The rival visits at fixed intervals."""

from itertools import product
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.episodes import NEVER
from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.planning.by_age.tables import MIDDLES, chances_after, tables_of
from rb_distributed.algorithm.worlds.visits import VisitPolicy, play_visits
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.progress import Progress
from rb_distributed.problem.model import Problem
from rb_distributed.problem.rules import interval_of
from rb_distributed.programme.fitting.evidence.estimates import PERIODS, Estimate, Model, draw_rows, shares
from rb_distributed.programme.fitting.evidence.projection import (
    SCHEDULER,
    WORLDS,
    Population,
    Projection,
    arms_to_play,
    budgets_around,
    scaled_up,
    world_with,
)

FIXED = "fixed intervals"
_ROUNDS = 4  # of visits to every arm, that are projected at least
_MOST_PERIODS = 400


class Visiting(NamedTuple):
    """How the scheduler would visit, in periods from one visit to the next. Infinite for never."""

    periods: int  # that were projected
    by_reading: Array  # (G, S)
    by_arm: Array  # (k,), of the sample; NaN for an arm that was not played


def project_visits(
    population: Population, model: Model, arms: int, random: np.random.Generator, progress: Progress
) -> tuple[Projection, Visiting]:
    sample = population.sample
    problem = sample.problem
    everyone = np.arange(len(sample.group))
    periods = min(max(PERIODS, _ROUNDS * interval_of(arms, problem.budget)), _MOST_PERIODS)
    tables = _tables(population, model, periods)
    budgets = budgets_around(problem.budget, arms)
    count, repeats = arms_to_play(sample, arms)
    repeats = max(repeats * PERIODS // periods, 1)
    gains = np.zeros((WORLDS, len(budgets)))
    occupied = np.zeros((2, WORLDS, problem.width))
    tally = _Tally(problem, sample.group)
    for w, rows in enumerate(model.draw(WORLDS)):
        progress("Projecting", w, WORLDS)
        played = random.permutation(everyone)[:count]
        truth = _tied(
            problem, population.models(played, model.mean, rows, lambda own: draw_rows(own, 1, random)[0])
        )
        seen = sample.last_state[played]
        waited = sample.last_read[played].astype(np.int32)
        states = _drawn_states(truth, seen, waited, random)
        for seed, (b, budget) in product(range(w * repeats, (w + 1) * repeats), enumerate(budgets)):
            share = np.full(periods, max(1, round(budget * count / arms)))
            counts = np.zeros((2, problem.width))
            for p, table in enumerate(tables):
                policy = VisitPolicy(
                    table[played], seen.copy(), waited.copy(), np.full(count, NEVER, np.int32), False
                )
                actions, reached, *_ = play_visits(world_with(truth, seed), policy, 1, share, states, None)
                before = np.vstack([states, reached[:-1]])
                earning = before[actions] if problem.group[0].only_looks else before.ravel()
                counts[p] = np.bincount(earning, minlength=problem.width) / (periods * repeats)
                if p == 0 and budget == problem.budget:
                    tally.add(played, actions, before)
            by_budget = budget / share[0]
            gains[w, b] += (counts[0] - counts[1]) @ sample.rewards * by_budget
            if budget == problem.budget:
                occupied[:, w] += scaled_up(
                    counts, by_budget if problem.group[0].only_looks else arms / count, by_budget
                )
    found = {m: {FIXED: Estimate.of(gains[:, b])} for b, m in enumerate(budgets)}
    acted = tally.found * problem.budget / max(tally.found.sum(), 1)
    return Projection(found, {SCHEDULER: occupied[0], FIXED: occupied[1]}, acted), tally.visiting(periods)


class _Tally:
    def __init__(self, problem: Problem, group: Array) -> None:
        self._group = group
        self.found, self._followed, self._waited = np.zeros((3, len(problem.group), problem.width))
        self._visits, self._played = np.zeros((2, len(group)))

    def add(self, played: Array, actions: Array, states: Array) -> None:
        arm, period = actions.T.nonzero()
        is_followed = np.diff(arm, append=-1) == 0
        following = np.where(is_followed, np.roll(period, -1), len(actions))
        cells = self._group[played[arm]], states[period, arm]
        np.add.at(self.found, cells, 1)
        np.add.at(self._followed, cells, is_followed)
        np.add.at(self._waited, cells, following - period)
        self._visits[played] += actions.sum(axis=0)
        self._played[played] += len(actions)

    def visiting(self, periods: int) -> Visiting:
        with np.errstate(divide="ignore", invalid="ignore"):
            return Visiting(periods, self._waited / self._followed, self._played / self._visits)


def _tied(problem: Problem, models: Array) -> Array:
    return np.ascontiguousarray(models[:, [0, 0]] if problem.group[0].only_looks else models)


def _tables(population: Population, model: Model, periods: int) -> Array:
    """The scheduler's and those of fixed intervals, by last reading and age."""
    sample = population.sample
    problem = sample.problem
    count = len(sample.group)
    means = _tied(problem, population.models(np.arange(count), model.mean, model.mean, shares))
    rewards = np.tile(problem.group[0].reward_table(), (count, 1, 1))
    reach = sample.last_read.astype(np.int64) + periods
    initial = np.full((count, problem.width), 1 / problem.width) * (sample.last_state == MISSING)[:, None]
    ours = tables_of(means, rewards, problem.index_discount, reach, initial).indices
    tables = np.array([ours, np.broadcast_to(MIDDLES, ours.shape)], np.float32)
    tables[:, :, problem.group[0].final_numbers] = ENDED
    return tables


def _drawn_states(truth: Array, seen: Array, waited: Array, random: np.random.Generator) -> Array:
    chances = chances_after(truth[:, 0], truth[np.arange(len(seen)), 1, seen.clip(min=0)], waited)
    below = (chances.cumsum(axis=1) < random.random((len(seen), 1))).sum(axis=1)
    return np.asarray(below.clip(max=chances.shape[1] - 1), np.int16)
