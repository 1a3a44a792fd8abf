"""The algorithm's learners, with what a real programme needs: periods, and states that get new numbers."""

import numpy as np

from rb_distributed.algorithm.episodes import count_visits
from rb_distributed.algorithm.learning.gaps.gap_learner import GapLearner
from rb_distributed.algorithm.learning.gaps.last_readings import VISITS, LastReadings, follow
from rb_distributed.algorithm.learning.gaps.pairs import Pairs, joined, owners
from rb_distributed.algorithm.learning.gaps.visit_learner import VisitLearner
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.planning.by_age.tables import chances_after
from rb_distributed.common.numerics.arrays import MISSING, Array


class LiveLearner(EpisodicLearner):
    """For arms that are read in every period."""

    mode: int  # what is done between two readings

    def observe_period(self, step: int, states: Array, actions: Array, readings: Array, skipped: int) -> bool:
        """As `observe`, for one period, (k,), which comes after `skipped` others. Anything may be MISSING."""
        before = np.where((actions == MISSING) | (skipped != 0), MISSING, states)
        return self.observe(step, before, actions[None] == 1, readings[None])

    def pairs_in(self, states: Array, actions: Array, readings: Array, skipped: int) -> Pairs:
        """Those that `observe_period` would learn from."""
        is_whole = (states != MISSING) & (actions != MISSING) & (readings != MISSING)
        (own,) = np.nonzero(is_whole & (skipped == 0))
        none = np.zeros(len(own), np.int64)
        return Pairs(self.arms.numbers[own], actions[own], none, states[own], none + 1, none, readings[own])

    def rename_states(self, positions: Array, new_states: Array) -> None:
        """For arms that have a new prior, and perhaps new numbers (k, S) for their states, or MISSING."""
        counts = self.arrays()["counts"]
        arm, action, state, successor = cells = counts[positions].nonzero()
        seen = counts[positions][cells]
        state = new_states[arm, state]
        successor = new_states[arm, successor]
        stays = (state != MISSING) & (successor != MISSING)
        counts[positions] = 0
        counts[positions[arm[stays]], action[stays], state[stays], successor[stays]] = seen[stays]
        self.due[positions] = True

    def chances_now(self) -> Array:
        """(k, S): where each arm is believed to be, under its mean model. Empty where states are seen."""
        return np.empty(0)


class LiveGapLearner(GapLearner, LiveLearner):
    def observe_period(self, step: int, states: Array, actions: Array, readings: Array, skipped: int) -> bool:
        """A pair counts as one visit to the row that it starts in."""
        pairs = self.follow(self.last_readings, actions, readings, skipped)
        left = self.left.reshape(-1, 2 * self.arms.width)
        return count_visits(left, self.due, self.keep(pairs), pairs.first * self.arms.width + pairs.state)

    def pairs_in(self, states: Array, actions: Array, readings: Array, skipped: int) -> Pairs:
        return self.follow(self.last_readings.extended(0), actions, readings, skipped)

    def follow(self, latest: LastReadings, actions: Array, readings: Array, skipped: int) -> Pairs:
        has_ended = is_final(self.arms.final, self.arms.group, latest.seen)
        return follow_period(
            latest,
            self.arms.numbers,
            actions,
            readings,
            skipped=skipped,
            mode=self.mode,
            has_ended=has_ended,
        )

    def rename_states(self, positions: Array, new_states: Array) -> None:
        super().rename_states(positions, new_states)
        self.gaps = with_states_renamed(self.gaps, self.arms.numbers[positions], new_states)
        rename_last_readings(self.last_readings, positions, new_states)
        self._outdated[positions] = True


class LiveVisitLearner(VisitLearner, LiveGapLearner):
    def observe_period(self, step: int, states: Array, actions: Array, readings: Array, skipped: int) -> bool:
        pairs = self.follow(self.last_readings, actions, readings, skipped)
        was_lost = (self.last_readings.seen == MISSING) & (actions == 1)
        self.due |= was_lost  # its table may lack the row for that
        self.due |= skipped > 0  # and every table the ages that have passed
        return self.learn(pairs, readings[None])

    def chances_now(self) -> Array:
        chances = np.zeros((len(self.arms), self.arms.width))
        for which, belief in self.beliefs(np.arange(len(self.arms)), 0):
            passive, active = belief.mean().swapaxes(0, 1)
            size = passive.shape[-1]
            seen = self.last_readings.seen[which]
            initial = self.arms.initial[self.arms.group[which], :size]
            now = np.where((seen == MISSING)[:, None], initial, active[np.arange(len(which)), seen])
            chances[which, :size] = chances_after(passive, now, self.last_readings.age[which])
        return chances


def follow_period(
    latest: LastReadings,
    owners: Array,
    actions: Array,
    readings: Array,
    *,
    skipped: int,
    mode: int,
    has_ended: Array,
) -> Pairs:
    """`follow` for one period, (k,), after `skipped` others, or a negative number if it follows on nothing.

    Actions came before the skipped periods, but visits after them.
    """
    actions = np.array([actions], np.int8)
    owners = np.array(owners, np.int64)
    is_new = (latest.first == MISSING) & (latest.seen == MISSING)
    if mode == VISITS:
        actions[0, has_ended] = 0  # a visit without a reading loses track of any arm but these
    if skipped < 0 and mode != VISITS:
        latest.first[:] = actions[:] = MISSING
    if skipped > 0:
        quiet = np.zeros((min(skipped, 3), len(owners)), np.int8)  # after three, only the ages change
        if mode != VISITS:
            quiet[0] = actions[0]
            actions[:] = 0
        follow(latest, owners, quiet, np.full(quiet.shape, MISSING, np.int16), mode)
        latest.age[:] += skipped - len(quiet)
    keys = follow(latest, owners, actions, np.array([readings], np.int16), mode)
    if mode == VISITS:
        latest.age[is_new] = 0  # an arm that joins has not waited yet
    return Pairs.of(keys)


def is_final(final: Array, group: Array, states: Array) -> Array:
    """For k states, which may be MISSING. `final` (G, S) marks each group's."""
    return np.asarray(final[group, states] & (states != MISSING))


def rename_last_readings(latest: LastReadings, positions: Array, new_states: Array) -> None:
    latest.seen[positions] = renamed(latest.seen[positions], new_states)


def renamed(states: Array, new_states: Array) -> Array:
    """Each of k states, which may be MISSING, by its own row of `new_states` (k, S)."""
    return np.where(states == MISSING, MISSING, new_states[np.arange(len(states)), states])


def with_states_renamed(table: Array, arms: Array, new_states: Array) -> Array:
    """For some owners, in order. Pairs with a state that has become MISSING are left out."""
    is_theirs = np.isin(owners(table), arms)
    pairs = Pairs.of(table[is_theirs, 0])
    own = new_states[arms.searchsorted(pairs.owner)]
    pairs = pairs._replace(state=renamed(pairs.state, own), successor=renamed(pairs.successor, own))
    stays = (pairs.state != MISSING) & (pairs.successor != MISSING)
    return joined([table[~is_theirs], np.column_stack([pairs.keys(), table[is_theirs, 1]])[stays]])
