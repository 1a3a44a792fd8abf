"""Each arm's last reading, kept beside the learner: what a period teaches, and which arms have ended."""

from collections.abc import Mapping

import numpy as np

from rb_distributed.algorithm.learning.gaps.last_readings import LastReadings
from rb_distributed.algorithm.learning.gaps.pairs import NO_GAPS, Pairs
from rb_distributed.common.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.errors import ArmInputError
from rb_distributed.problem.arrays import final_states
from rb_distributed.programme.live.protocol.learners import follow_period, is_final, rename_last_readings
from rb_distributed.programme.live.protocol.period import UNDATED, Period, Updated
from rb_distributed.programme.live.requests.roster import Past, Roster
from rb_distributed.programme.live.store.contents import Store


class Readings:
    """`group` is always the arms' at the time, and may go on with arms that join later."""

    def __init__(self, roster: Roster, saved: Mapping[str, Array], group: Array, learn_from: int) -> None:
        self._roster = roster
        self._final = final_states(roster.problem)
        self._learn_from = learn_from
        self.last_readings = LastReadings.of(len(roster.ids))
        self._ended = np.zeros(len(roster.ids), bool)  # which outlasts a move to a group with other states
        self.moves = np.zeros((len(self._final), 2), np.int64)  # that teach, by group and action
        fill_from(saved, self.arrays())
        if "counts" in saved and not learn_from:
            self.moves += moves_in_history(saved, group, len(self._final))
        self._ended |= self._is_final(group, self.last_readings.seen)

    def arrays(self) -> dict[str, Array]:
        return self.last_readings.arrays() | {"ended": self._ended, "moves": self.moves}

    def join(self, arms: int) -> None:
        self.last_readings = self.last_readings.extended(arms)
        self._ended = np.append(self._ended, np.zeros(arms, bool))

    def follow(self, updated: Updated | None) -> None:
        if updated:
            rename_last_readings(self.last_readings, *updated)

    def advance(self, period: Period, group: Array) -> Pairs:
        """The pairs of readings that the learner learns from in this period."""
        arms = len(period.states)
        self._ended[:arms] = self.have_ended(group, period.states)
        latest = LastReadings(*(array[:arms] for array in self.last_readings))
        starts_afresh = period.step == self._learn_from and period.observation.sees_states
        pairs = follow_period(
            latest,
            np.arange(arms),
            period.last_actions,
            period.states,
            skipped=UNDATED if starts_afresh else period.skipped,
            mode=period.observation.mode,
            has_ended=self._ended[:arms],
        )
        teaches = (pairs.periods == 1) | period.observation.has_gaps
        pairs = pairs.at(teaches & (period.step >= self._learn_from))
        self.moves += _moves_by_group(pairs, group, len(self._final))
        return pairs

    def have_ended(self, group: Array, states: Array) -> Array:
        """Which arms have ended, by these readings or else by the earlier ones."""
        seen = np.full(len(states), MISSING, np.int16)
        ended = np.zeros(len(states), bool)
        known = min(len(states), len(self._ended))
        seen[:known] = self.last_readings.seen[:known]
        ended[:known] = self._ended[:known]
        # A new reading has the last word, as earlier releases stored some that revived an arm.
        is_news = (states != MISSING) & (states != seen)
        return np.where(is_news, self._is_final(group, states), ended | self._is_final(group, seen))

    def check_none_revives(self, group: Array, states: Array, when: str = "") -> None:
        """An arm that ended in another group may be read in a final state of its present one."""
        seen = self.last_readings.seen[: len(states)]
        now = states[: len(seen)]
        in_final_state = self._is_final(group, seen)
        has_left = in_final_state | (self._ended[: len(seen)] & ~self._is_final(group, now))
        for arm in np.flatnonzero(has_left & (now != MISSING) & (now != seen)).tolist():
            state = "a final state of its former group"
            if in_final_state[arm]:
                state = f"the final state {self._roster.problem.group[group[arm]].state_names[seen[arm]]!r}"
            cause = f"was in {state}{when}, which nothing leaves; a replacement needs its own id"
            raise ArmInputError(self._roster.ids[arm], cause)

    def _is_final(self, group: Array, states: Array) -> Array:
        return is_final(self._final, group[: len(states)], states)


def moves_in_history(history: Mapping[str, Array], group: Array, groups: int) -> Array:
    """(G, 2): how many of its transitions tell of each action."""
    keys, weights = history.get("gaps", NO_GAPS).T
    moves = _moves_by_group(Pairs.of(keys), group, groups, weights)
    of_arms = history["counts"].sum(axis=(2, 3))
    np.add.at(moves, group[: len(of_arms)], of_arms)
    return moves


def _moves_by_group(pairs: Pairs, group: Array, groups: int, weights: Array | int = 1) -> Array:
    """A pair across a gap may tell of both actions."""
    rested = (pairs.first == 0) | ((pairs.periods > 1) & (pairs.last == 0))
    acted = (pairs.first | pairs.middle | pairs.last) == 1
    sums = [np.bincount(group[pairs.owner], weights * did, groups) for did in (rested, acted)]
    return np.column_stack(sums).astype(np.int64)


def recount(store: Store, check_from: int | None = None) -> None:
    """Count the transitions anew. From period `check_from` on, refuse an arm that leaves a final state."""
    marks = store.marks()
    roster = Roster(store.settings()[0], store.arms().all())
    past = Past(roster, store.arms().former(0))
    readings = Readings(roster, store.history(), past.group_at(0), marks.learn_from)
    transitions = 0 if marks.learn_from else marks.history_transitions
    for entry in store.entries(after=0):
        period = entry.period
        readings.follow(past.updated_before(period.step))
        group = past.group_at(period.step)
        if check_from is not None and period.step >= check_from:
            readings.check_none_revives(group, period.states, f" before period {period.step}")
        transitions += len(readings.advance(period, group).owner)
        if transitions != entry.transitions:
            store.put_entry(entry._replace(transitions=transitions))
