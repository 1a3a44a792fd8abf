"""Successive readings as transitions, of one period or across a gap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import Pairs, tallied
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_GAP, MAX_PERIODS_PER_READING
from rb_distributed.problem.arrays import final_states
from rb_distributed.problem.group import ACTIONS
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.problem.numbers import PROBABILITY_DUST
from rb_distributed.programme.logs.readings import Readings
from rb_distributed.programme.tables.spellings import spreadsheet_warnings

_MOST_LISTED = 10


class LoggedMoves(NamedTuple):
    """One entry each, by arm and then by time. `previous` is the state before `state`, or MISSING."""

    arm: Array
    action: Array  # as the log has it
    state: Array
    successor: Array
    previous: Array
    time: Array
    periods: Array
    first: Array  # the actions of those periods, as `algorithm/learning/gaps/pairs.py` has them
    middle: Array
    last: Array

    def at(self, which: Array) -> "LoggedMoves":
        return LoggedMoves(*(part[which] for part in self))

    @property
    def has_gaps(self) -> bool:
        return bool((self.periods > 1).any())

    def counts(self, units: Array, count: int, width: int) -> Array:
        """Those of one period, (count, 2, S, S), given each one's unit, such as its arm or its group."""
        counts = np.zeros((count, 2, width, width), np.int32)
        np.add.at(
            counts, (units, self.first, self.state, self.successor), (self.periods == 1).astype(np.int32)
        )
        return counts

    def keys(self, units: Array) -> Array:
        return Pairs(
            units, self.first, self.middle, self.state, self.periods, self.last, self.successor
        ).keys()

    def gaps(self, units: Array) -> Array:
        """The table of those that span several periods."""
        return tallied(self.keys(units)[self.periods > 1])


class Paired(NamedTuple):
    moves: LoggedMoves
    reading: Array  # that each move ends in
    tally: dict[str, int]  # what became of the readings
    warnings: list[str]


def paired(readings: Readings, problem: Problem, layout: LogLayout, period: float) -> Paired:
    """Two readings make a transition if they are about one period apart, or more unless observed always."""
    before, after = readings.successive()
    final = final_states(problem)[readings.group[readings.arm], readings.state]  # asked only where it is read
    ends = final[after] & ~final[before]
    apart = readings.time[after] - readings.time[before]
    repeated = ((apart == 0) & ~ends) | final[before]
    _check_pairs(readings, before, after, apart, final)
    early = (apart < period / 2) & ~repeated & ~ends
    periods = np.floor(apart / period + 0.5).clip(1, MAX_GAP + 1).astype(np.int16)
    late = (periods > 1) & ~repeated
    spans_gaps = observation_of(problem).has_gaps
    if spans_gaps:
        _check_gaps(readings, after[late], periods[late], period)
        late[:] = False
    own, pattern, is_clear = _actions(readings, layout, before, after, periods)
    only_looks = np.array([group.only_looks for group in problem.group])
    pattern[0] *= ~only_looks[readings.group[readings.arm[before]]]
    is_old = (readings.time[before] < readings.learn_from) & ~repeated & ~early & ~late
    in_time = ~repeated & ~early & ~late & ~is_old
    usable = in_time & (is_clear | ends)
    _check_period(readings, apart[usable & ~ends], period)
    past_blanks = late & (after - before > 1)
    blanks = np.count_nonzero(readings.state == MISSING)
    unclear = np.count_nonzero(in_time & ~usable)
    tally = {
        "made a transition from the one before": np.count_nonzero(usable & (periods == 1)),
        "made one across a gap": np.count_nonzero(usable & (periods > 1)),
        "were an arm's first": len(readings.arm) - blanks - len(after),
        "repeated another row, or a final state": np.count_nonzero(repeated),
        "were set aside as too old": np.count_nonzero(is_old),
        "came after a gap": np.count_nonzero(late & ~past_blanks),
        "came within half a period of the one before": np.count_nonzero(early),
        "lacked a state or an action, or followed one that did": blanks + unclear + past_blanks.sum(),
    }
    warnings = _timing_warnings(readings, after[early], int(tally["came after a gap"]), period)
    lost = unclear + (0 if spans_gaps else blanks + past_blanks.sum())
    if lost:
        warnings.append(f"{lost:,} transitions were not counted, for want of a state or an action")
    moves = _transitions(
        readings, before[usable], after[usable], own[usable], periods[usable], pattern[:, usable]
    )
    return Paired(moves, after[usable], {fate: int(count) for fate, count in tally.items()}, warnings)


def _transitions(
    readings: Readings, before: Array, after: Array, action: Array, periods: Array, pattern: Array
) -> LoggedMoves:
    arm = readings.arm[before]
    state = readings.state[before]
    chained = (arm[1:] == arm[:-1]) & (readings.time[before[1:]] == readings.time[after[:-1]])
    previous = np.full(len(before), MISSING, np.int16)
    previous[1:][chained] = state[:-1][chained]
    return LoggedMoves(
        arm, action, state, readings.state[after], previous, readings.time[after], periods, *pattern
    )


def _actions(
    readings: Readings, layout: LogLayout, before: Array, after: Array, periods: Array
) -> tuple[Array, Array, Array]:
    """Each pair's own action; its first, middle and last, (3, pairs); and whether the log tells those."""
    logged = readings.action[after if layout.action_first else before]
    acted = logged == 1
    is_blank = readings.state == MISSING
    so_far = np.cumsum(is_blank & (readings.action == 1), dtype=np.int32)
    between = so_far[after] - so_far[before]  # actions in rows without a reading
    throughout = (acted & layout.action_lasts) | ((between > 0) & (between >= periods - 1))
    is_long = periods > 1
    if layout.action_first:
        first = np.where(is_long, throughout, acted)
        last = acted & is_long
    else:
        first = acted
        last = throughout & is_long
    pattern = np.array([first, throughout & (periods > 2), last], np.int8)
    return acted.astype(np.int8), pattern, (logged != MISSING) & (throughout | (between == 0))


def _check_pairs(readings: Readings, before: Array, after: Array, apart: Array, final: Array) -> None:
    changes = readings.state[before] != readings.state[after]
    disagree = changes | (readings.action[before] != readings.action[after])
    clashes = np.flatnonzero((apart == 0) & disagree & (final[before] == final[after]))
    if len(clashes):
        reading = after[clashes[0]]
        causes = [
            f"has another state or action at the same time on {readings.place(before[clashes[0]])}",
            *spreadsheet_warnings([readings.ids[readings.arm[reading]]]),
            f"such pairs of rows: {len(clashes):,}. If another column tells them apart, add it to --arm or "
            "--time. Otherwise keep one row with `fit --repeats first`, `last` or `worst`, or with `repeats` "
            "in [log]",
        ]
        raise readings.error(reading, "; ".join(causes))
    revivals = np.flatnonzero(final[before] & changes)
    if len(revivals):
        cause = f"is read in another state after the final one on {readings.place(before[revivals[0]])}"
        raise readings.error(after[revivals[0]], f"{cause}; a replacement needs its own id")


def _check_gaps(readings: Readings, after: Array, periods: Array, period: float) -> None:
    if not len(after):
        return
    reading = after[periods.argmax()]
    if readings.usual_gap > MAX_PERIODS_PER_READING * period:
        cause = (
            f"is read after thousands of periods of {period:g}, as readings are usually "
            f"{readings.usual_gap:g} apart; a period must be at least 1/{MAX_PERIODS_PER_READING:,} of that"
        )
        raise readings.error(reading, cause)
    if periods.max() > MAX_GAP:
        cause = f"is read after a gap past the limit of {MAX_GAP:,} periods of {period:g}"
        raise readings.error(reading, f"{cause}; check its time, or give a longer --period")


def _check_period(readings: Readings, apart: Array, period: float) -> None:
    """What happens in part of a period must not be learned as a whole one's move."""
    if 2 * np.count_nonzero(1.5 * apart <= period) > len(apart):
        raise InputError(
            f"{readings.table.source}: readings are usually {np.median(apart):g} apart, not {period:g}. "
            "Leave out --period, or keep one reading in each period"
        )


def _timing_warnings(readings: Readings, early: Array, gaps: int, period: float) -> list[str]:
    warnings = []
    if gaps:
        warnings.append(
            f"no transition was counted across {gaps:,} gaps between readings. One period is taken to be "
            f'{period:g} (days, for dates); --period changes that, and observed = "irregularly" counts gaps'
        )
    if len(early):
        warnings.append(
            f"no transition was counted into {len(early):,} readings that came within half a period of the "
            f"last, such as {readings.place(early[0])}"
        )
    return warnings


class PossibleMoves:
    """Finds the transitions that the problem calls impossible, and refuses any that a model would learn."""

    def __init__(self, problem: Problem) -> None:
        self._groups = problem.group
        self._is_learned = np.zeros((len(problem.group), 2), bool)
        self._possible = np.zeros((len(problem.group), 2, problem.width, problem.width), bool)
        for g, group in enumerate(problem.group):
            for action in range(2):
                own = 0 if group.only_looks else action
                weights = group.matrices(own) if ACTIONS[own] in group.known else group.concentrations(own)
                if (candidates := group.candidate_matrices(own)) is not None:
                    weights = candidates.max(axis=0) > PROBABILITY_DUST
                self._possible[g, action, : group.size, : group.size] = np.asarray(weights) > 0
                self._is_learned[g, action] = ACTIONS[own] not in group.known and candidates is None

    def check(
        self, moves: tuple[Array, Array, Array, Array], error: Callable[[int, str], InputError]
    ) -> None:
        """Raise the `error` of the first move that a prior rules out, given its position and the cause."""
        for i in np.flatnonzero(~self._possible[moves] & self._is_learned[moves[:2]]).tolist():
            raise error(i, self._describe(*(part[i] for part in moves)))

    def warnings(self, moves: tuple[Array, Array, Array, Array], place: Callable[[int], str]) -> list[str]:
        """`moves` are the groups, actions, states and next states. `place` names the i-th of them."""
        impossible = (~self._possible[moves]).nonzero()[0]
        found = [
            f"{place(i)}: {self._describe(*(part[i] for part in moves))}" for i in impossible[:_MOST_LISTED]
        ]
        unlisted = len(impossible) - len(found)
        if unlisted:
            found.append(f"and {unlisted:,} more transitions that the problem calls impossible")
        return found

    def _describe(self, g: int, action: int, state: int, successor: int) -> str:
        group = self._groups[g]
        word = ACTIONS[action]
        move = f"moved from state {group.state_names[state]} to {group.state_names[successor]} while {word}"
        if self._is_learned[g, action]:
            return f"{move}, which is impossible under the prior"
        if group.has_candidates(action):
            return f"{move}, which no candidate allows; counted, but it teaches nothing"
        return f"{move}, which is impossible under the known transitions; counted, but they stay as given"
