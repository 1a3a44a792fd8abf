"""The arms on which a fit's arm-by-arm work is done: all of them, or as many as time and memory allow."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.learning.priors.regression import Regression, fit_regression
from rb_distributed.logs.history import History, Transitions
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Problem

_MOST_ARMS = 10_000
_MOST_CELLS = 4_000_000


@dataclass(frozen=True)
class Sample:
    problem: Problem
    group: Array  # (k,)
    features: Features
    last_state: Array  # (k,)
    moves: Transitions  # whose arms are numbered within the sample

    @classmethod
    def of(cls, history: History, problem: Problem, random: np.random.Generator) -> "Sample":
        count = len(history.ids)
        most = min(_MOST_ARMS, _MOST_CELLS // (2 * problem.width**2))
        moved = np.bincount(history.moves.arm, minlength=count) > 0
        arms = np.sort(np.argsort(random.random(count) - moved)[:most])
        moves = history.moves.at(np.isin(history.moves.arm, arms))
        columns = [[values[arm] for arm in arms] for values in history.features.values()]
        features = Features.of(columns, problem.group[0].coded) if columns else no_features(len(arms))
        return cls(
            problem,
            history.group[arms],
            features,
            history.last_state[arms],
            moves._replace(arm=arms.searchsorted(moves.arm)),
        )

    @property
    def rewards(self) -> Array:
        """Of each state, (S,)."""
        return np.array(self.problem.group[0].reward_table()[0])

    def counts(self, which: Array | None = None) -> Array:
        """Each arm's, (k, 2, S, S), of all its transitions or of those marked."""
        moves = self.moves if which is None else self.moves.at(which)
        return moves.counts(moves.arm, len(self.group), self.problem.width)

    def regression(self, counts: Array, features: Features) -> Regression:
        """One for all groups, with the group as one more feature."""
        prior = self.problem.group[0].concentrations(0)
        return fit_regression(
            np.array([prior, prior]), self.problem.group[0].reward_table(), features, counts
        )

    def predictors(self, with_features: bool) -> Features:
        """The group, and perhaps the features after it."""
        own = self.features if with_features else no_features(len(self.group))
        numbers = np.column_stack([np.full(len(self.group), np.nan), own.numbers])
        return Features(numbers, np.column_stack([self.group.astype(np.int64) + 1, own.labels]))


def no_features(arms: int) -> Features:
    return Features(np.zeros((arms, 0)), np.zeros((arms, 0), np.int64))
