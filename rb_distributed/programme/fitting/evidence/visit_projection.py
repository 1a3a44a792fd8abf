"""The projection where only a visit shows the state. The rival visits at fixed intervals."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.planning.by_age.tables import chances_after, fixed_intervals, tables_of
from rb_distributed.algorithm.selection.tables import ByAge
from rb_distributed.algorithm.worlds.matrices import MatrixWorld
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.rules import interval_of
from rb_distributed.programme.fitting.evidence.estimates import PERIODS, Model, shares
from rb_distributed.programme.fitting.evidence.projection import (
    Contest,
    Population,
    follow,
    tied,
)

FIXED = "fixed intervals"
_ROUNDS = 4  # of visits to every arm, that are projected at least
_MOST_PERIODS = 400


class Visiting(NamedTuple):
    """How the scheduler would visit, in periods from one visit to the next. Infinite for never."""

    periods: int  # that were projected
    by_reading: Array  # (G, S)
    by_arm: Array  # (k,), of the sample; NaN for an arm that was not played
    found_again: Array  # (S,): if visits only look, the share of the gain that is from finding a state again


class VisitsOnly(Contest):
    def __init__(self, population: Population, model: Model, arms: int) -> None:
        super().__init__(population)
        self.rivals = [FIXED]
        self.periods = min(max(PERIODS, _ROUNDS * interval_of(arms, self.problem.budget)), _MOST_PERIODS)
        self.tables = _tables(population, model, self.periods)
        self._followed, self._waited = np.zeros((2, *self.acted.shape))
        self._visits, self._played = np.zeros((2, len(self.sample.group)))
        self._gain = 0.0
        self._gain_again = np.zeros(self.problem.width)

    def first_states(self, played: Array, truth: Array, random: np.random.Generator) -> Array:
        seen = self.sample.last_state[played].clip(min=0)
        after_visit = truth[np.arange(len(seen)), 1, seen]
        chances = chances_after(truth[:, 0], after_visit, self.sample.last_read[played])
        below = (chances.cumsum(axis=1) < random.random((len(seen), 1))).sum(axis=1)
        return np.asarray(below.clip(max=chances.shape[1] - 1), np.int16)

    def play(self, world: MatrixWorld, played: Array, states: Array, budget: int, is_noted: bool) -> Array:
        counts: list[Array] = []
        for table, sign in zip(self.tables, (1, -1), strict=True):
            left = np.full(len(played), NEVER, np.int32)
            waited = self.sample.last_read[played].astype(np.int32)
            policy = ByAge(table[played], left, self.sample.last_state[played], waited)
            actions, reached, *_ = follow(world, policy, np.full(self.periods, budget), states)
            before = np.vstack([states, reached[:-1]])
            if is_noted and not counts:
                self._note(played, actions, before)
            if is_noted and self.problem.group[0].only_looks:
                self._note_finds(played, actions, before, sign)
            earning = before[actions] if self.problem.group[0].only_looks else before.ravel()
            counts.append(np.bincount(earning, minlength=self.problem.width))
        return np.array(counts)

    def visiting(self) -> Visiting:
        """In all that was played at the problem's budget."""
        found_again = self._gain_again / (self._gain if self._gain > 0 else np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            by_reading = self._waited / self._followed
            return Visiting(self.periods, by_reading, self._played / self._visits, found_again)

    def _note_finds(self, played: Array, actions: Array, states: Array, sign: int) -> None:
        """Adds what the scheduler's visits earn, or takes off what its rival's do."""
        arm, period = actions.T.nonzero()
        found = states[period, arm]
        is_first = np.diff(arm, prepend=-1) > 0
        known = np.where(is_first, self.sample.last_state[played[arm]], np.roll(found, 1))
        earned = sign * (self.sample.rewards[found] - self.sample.rewards.min())
        self._gain += earned.sum()
        self._gain_again += np.bincount(found, earned * (found == known), self.problem.width)

    def _note(self, played: Array, actions: Array, states: Array) -> None:
        arm, period = actions.T.nonzero()
        is_followed = np.diff(arm, append=-1) == 0
        following = np.where(is_followed, np.roll(period, -1), len(actions))
        cells = self.sample.group[played[arm]], states[period, arm]
        np.add.at(self.acted, cells, 1)
        np.add.at(self._followed, cells, is_followed)
        np.add.at(self._waited, cells, following - period)
        self._visits[played] += actions.sum(axis=0)
        self._played[played] += len(actions)


def _tables(population: Population, model: Model, periods: int) -> Array:
    """The scheduler's and those of fixed intervals, by last reading and age."""
    sample = population.sample
    problem = sample.problem
    count = len(sample.group)
    means = tied(problem, population.models(np.arange(count), model.mean, model.mean, shares))
    rewards = np.tile(problem.group[0].reward_table(), (count, 1, 1))
    reach = sample.last_read.astype(np.int64) + periods
    initial = np.full((count, problem.width), 1 / problem.width) * (sample.last_state == MISSING)[:, None]
    ours = tables_of(means, rewards, problem.index_discount, reach, initial).indices
    tables = np.array([ours, fixed_intervals(count, problem.width)], np.float32)
    tables[:, :, problem.group[0].final_numbers] = ENDED
    return tables
