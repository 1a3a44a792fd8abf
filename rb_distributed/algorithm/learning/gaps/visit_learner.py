"""The learner for arms that show their state only when they are acted on."""

import math
from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.episodes import NEVER, count_visits
from rb_distributed.algorithm.learning.gaps.gap_learner import GapLearner
from rb_distributed.algorithm.learning.gaps.last_readings import VISITS, follow
from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.algorithm.learning.learner import ENDED, IndexRule, tally
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.planning.by_age.tables import (
    AGES,
    at_age,
    indices_now,
    tables_of,
)
from rb_distributed.algorithm.planning.whittle import Indices
from rb_distributed.algorithm.selection.tables import ByAge, Tables
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.arrays import Arms

_ACTING_DOUBLES = 2  # the bit that `any_doubles` reads for the active action


@dataclass(slots=True, repr=False)
class VisitBelief(Belief):
    """Its indices are tables by last reading and age, (k, S + 1, len(AGES))."""

    only_looks: Array  # (k,) whether an arm moves alike under both actions
    reach: Array
    initial: Array

    def parameters(self) -> Array:
        return self._tied(Belief.parameters(self))

    def sample(self) -> Array:
        return self._tied(Belief.sample(self))

    def _indices_of(self, models: Array) -> Indices:
        """Those that are zero but for rounding are zero."""
        found = tables_of(models, self.rewards, self.discount, self.reach, self.initial)
        negligible = 1e-9 * np.ptp(self.rewards, axis=(1, 2), keepdims=True)
        found.indices[np.abs(found.indices) < negligible] = 0
        return found

    def _tied(self, models: Array) -> Array:
        models[self.only_looks, 1] = models[self.only_looks, 0]
        return models


class VisitLearner(GapLearner):
    """A reading is of the state in which the arm was acted on. `left` counts an arm's readings down.

    Without a visit an arm's posterior hardly changes, so it keeps its sample over short episodes: until it is
    read, or the sample is as old as the time rule would make an episode.
    """

    saved = "readings", "sampled_at", "readings_then", "episode_ended"

    def __init__(self, arms: Arms, seed: int, rule: IndexRule, learns: bool = True) -> None:
        super().__init__(arms, seed, rule)
        self.learns = learns
        self.table = np.zeros((len(arms), arms.width + 1, len(AGES)), np.float32)
        self.left = np.full(len(arms), NEVER, np.int32)
        self.readings, self.sampled_at, self.readings_then = np.zeros((3, len(arms)), np.int32)
        self.episode_ended = np.zeros(len(arms), bool)  # an array, so that it is saved
        self._forgets = arms.known.have_equal_rows(1)  # what a visit found has no bearing on what follows
        self._only_looks = arms.only_looks[arms.group]

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        """`successors` are the readings, and MISSING where the arm was not acted on."""
        keys = follow(
            self.last_readings, np.array(self.arms.numbers), actions.astype(np.int8), successors, VISITS
        )
        return self.learn(Pairs.of(keys), successors)

    def lose_track(self, arms: Array) -> None:
        self.last_readings.seen[arms] = MISSING
        self.last_readings.age[arms] = 0
        self.due |= arms

    def index_tables(self) -> Tables:
        latest = self.last_readings
        return ByAge(self.table, self.left.copy(), latest.seen.copy(), latest.age.copy())

    def offer(self, states: Array) -> tuple[Array, Array]:
        doubles = np.where(self.left == 0, _ACTING_DOUBLES, 0).astype(np.uint8)
        return indices_now(self.table, self.last_readings.seen, self.last_readings.age), doubles

    def end_episode(self) -> None:
        self.episode_ended.fill(self.learns)

    def refresh(self, step: int) -> Array:
        if self.episode_ended[:1].any():
            self.due |= (self.readings > self.readings_then) | (step - self.sampled_at >= math.sqrt(2 * step))
            self.episode_ended.fill(False)
        due = super().refresh(step)
        self.sampled_at[due] = step
        self.readings_then[due] = self.readings[due]
        return due

    def restart_counting(self, positions: Array) -> None:
        if self.learns:
            self.left[positions] = self.readings[positions]

    def belief(self, which: Array, step: int, size: int) -> Belief:
        plain = super().belief(which, step, size)
        until_next_sample = 2 * math.ceil(math.sqrt(2 * step)) + 2 if self.learns else NEVER
        reach = self.last_readings.age[which].astype(np.int64) + until_next_sample
        may_be_unseen = self.last_readings.seen[which] == MISSING
        initial = self.arms.initial[self.arms.group[which], :size] * may_be_unseen[:, None]
        fields = step, plain.discount, plain.rewards, self.posterior, which, self.seed
        return VisitBelief(*fields, self._only_looks[which], reach, initial)

    def adopt(self, which: Array, belief: Belief) -> None:
        """Single precision makes indices tie that are equal in theory, and halves the tables."""
        found = self.rule(belief)
        assert isinstance(found, Indices)
        indices = found.indices.astype(np.float32)
        self.table[which, : indices.shape[1] - 1] = indices[:, :-1]
        self.table[which, -1] = indices[:, -1]
        tally(self.tallies, which, found.indexable, found.multichain)

    def bar_what_is_not_allowed(self, positions: Array) -> None:
        arms, states = self.arms.final[self.arms.group[positions]].nonzero()
        self.table[positions[arms], states] = ENDED

    def indices_by_state(self, interval: int) -> Array:
        self.last_readings.age[:] = interval
        self.refresh(1)
        return at_age(self.table, interval)

    def arrays(self) -> dict[str, Array]:
        """One that does not learn has no evidence to show."""
        unused = () if self.learns else ("counts", "gaps")
        return {name: array for name, array in super().arrays().items() if name not in unused}

    def learn(self, pairs: Pairs, readings: Array) -> bool:
        """From the pairs that `readings` (L, k) complete. Tells whether an arm's readings have doubled."""
        if not self.learns:
            return False
        positions = self.arms.numbers.searchsorted(pairs.owner)
        pairs.first[self._only_looks[positions]] = 0
        pairs.state[self._forgets[positions] & (pairs.periods > 1)] = 0  # so that all share one pass
        self.keep(pairs)
        read = np.flatnonzero(readings != MISSING) % len(self.arms)
        self.readings += np.bincount(read, minlength=len(self.arms))
        return count_visits(self.left.reshape(len(self.left), 1), self.due, read, np.zeros_like(read))
