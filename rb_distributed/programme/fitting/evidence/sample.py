"""The arms on which a fit's arm-by-arm work is done: all of them, or as many as time and memory allow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.effective_counts import effective_counts_at, rounded
from rb_distributed.algorithm.learning.gaps.likelihood import ends_of
from rb_distributed.algorithm.learning.gaps.pairs import OWNER
from rb_distributed.algorithm.learning.priors.regression import Regression, fit_regression
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.problem.arrays import arms_of
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Problem
from rb_distributed.programme.fitting.evidence.estimates import given_rows, shares
from rb_distributed.programme.logs.history import History
from rb_distributed.programme.logs.transitions import LoggedMoves

_MOST_ARMS = 10_000
_MOST_CELLS = 4_000_000
_MOST_HIDDEN_CELLS = 5e7  # periods within gaps × S²


class Outlook(NamedTuple):
    """The chances of each transition's successor: transition t has the row `rows[of_move[t]]`."""

    rows: Array
    of_move: Array

    def chances(self, successor: Array) -> Array:
        return np.asarray(self.rows[self.of_move, successor])

    def summed(self, cells: Array, count: int) -> Array:
        """(count, S): the sum of the rows in each cell, given each transition's."""
        return np.column_stack([np.bincount(cells, column[self.of_move], count) for column in self.rows.T])


def outlook_of(models: Array, units: Array, moves: LoggedMoves) -> Outlook:
    """Under `models` (U, 2, S, S), given each transition's."""
    size = models.shape[-1]
    if not moves.has_gaps:
        return Outlook(models.reshape(-1, size), (2 * units.astype(int) + moves.first) * size + moves.state)
    starts = moves._replace(successor=np.zeros_like(moves.successor))
    keys, of_move = np.unique(starts.keys(units), return_inverse=True)
    return Outlook(ends_of(np.ascontiguousarray(models), keys >> OWNER, keys), of_move)


@dataclass(frozen=True)
class Sample:
    problem: Problem
    group: Array  # (k,)
    features: Features
    ids: list[str]
    last_state: Array  # (k,)
    last_read: Array  # (k,) periods before the log's end, about
    moves: LoggedMoves  # whose arms are numbered within the sample
    models: Array  # (G, 2, S, S) that fit best

    @classmethod
    def of(
        cls, history: History, problem: Problem, random: np.random.Generator, fits: Array | None
    ) -> "Sample":
        """`fits` are the groups' models, if the log has gaps."""
        count = len(history.ids)
        most = min(_MOST_ARMS, _MOST_CELLS // (2 * problem.width**2))
        if fits is not None:
            hidden_cells = history.moves.periods.sum(dtype=float) * problem.width**2
            most = min(most, max(int(count * _MOST_HIDDEN_CELLS / hidden_cells), 200))
        moved = np.bincount(history.moves.arm, minlength=count) > 0
        arms = np.sort(np.argsort(random.random(count) - moved)[:most])
        moves = history.moves.at(np.isin(history.moves.arm, arms))
        columns = [[values[arm] for arm in arms] for values in history.features.values()]
        features = Features.of(columns, problem.group[0].coded) if columns else no_features(len(arms))
        if fits is None:
            fits = shares(moves.counts(history.group[moves.arm], len(problem.group), problem.width))
        return cls(
            problem,
            history.group[arms],
            features,
            [history.ids[arm] for arm in arms],
            history.last_state[arms],
            history.ending.arrays["trail_age"][arms].clip(min=0),
            moves._replace(arm=arms.searchsorted(moves.arm)),
            fits,
        )

    @property
    def rewards(self) -> Array:
        """Of each state, (S,)."""
        return np.array(self.problem.group[0].state_rewards())

    def counts(self, which: Array | None = None) -> Array:
        """Each arm's, (k, 2, S, S), of all its transitions or of those marked. Gaps add effective counts."""
        moves = self.moves if which is None else self.moves.at(which)
        counts = moves.counts(moves.arm, len(self.group), self.problem.width)
        if moves.has_gaps:
            effective = effective_counts_at(self.models, self.group, moves.gaps(moves.arm))
            counts += rounded(effective, read_only(np.arange(len(counts))))
        return counts

    def outlook(self) -> Outlook:
        """Of each transition, under its group's model."""
        return outlook_of(self.models, self.group[self.moves.arm], self.moves)

    def pairs(self, which: Array | None = None) -> Array:
        """Each arm's pairs of readings, (k, 2, S, S), as if all that start alike had been equally long."""
        moves = self.moves if which is None else self.moves.at(which)
        arms = len(self.group)
        size = self.problem.width
        seen = moves._replace(periods=np.ones_like(moves.periods)).counts(moves.arm, arms, size)
        if not self.moves.has_gaps:
            return seen
        rows, of_move = self.outlook()
        start = self.moves.first.astype(int) * size + self.moves.state
        typical = shares(Outlook(rows, of_move).summed(start, 2 * size)).reshape(2, size, size)
        kept = slice(None) if which is None else which
        expected = Outlook(rows, of_move[kept]).summed(moves.arm * 2 * size + start[kept], arms * 2 * size)
        return np.asarray(seen - expected.reshape(seen.shape) + seen.sum(axis=-1, keepdims=True) * typical)

    def regression(self, counts: Array, features: Features) -> Regression:
        """One for all groups, with the group as one more feature."""
        priors = np.array([self.problem.group[0].concentrations(0)] * 2)
        if not observation_of(self.problem).sees_states:
            priors = arms_of(self.problem, np.zeros(0, int), np.zeros(0, int)).prior[0]
            priors[1] += given_rows(self.problem.group[0])[1]
        return fit_regression(priors, np.array([self.rewards] * 2), features, counts)

    def predictors(self, with_features: bool) -> Features:
        """The group, and perhaps the features after it."""
        own = self.features if with_features else no_features(len(self.group))
        numbers = np.column_stack([np.full(len(self.group), np.nan), own.numbers])
        return Features(numbers, np.column_stack([self.group.astype(np.int64) + 1, own.labels]))


def no_features(arms: int) -> Features:
    return Features(np.zeros((arms, 0)), np.zeros((arms, 0), np.int64))
