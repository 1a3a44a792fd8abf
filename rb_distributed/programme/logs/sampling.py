"""Whether a log's rows are readings of the state at their time, whatever that state was."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import final_states
from rb_distributed.problem.log_layout import LogLayout, as_written_advice
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.readings import Readings

_LEAST_PAIRS = 50  # without a change, before that tells
_UNEVEN = 0.3  # the share of the gaps that are not of the median length
_FEWEST_REPEATS = 8  # of a state, that chance must be expected to give before their absence tells


def check_rows_are_readings(readings: Readings, problem: Problem, layout: LogLayout) -> None:
    if "rows" in layout.as_written:
        return
    is_final = final_states(problem)[readings.group[readings.arm], readings.state]
    before, after = readings.successive()
    is_a_pair = (readings.time[after] > readings.time[before]) & ~is_final[before]
    before, after = before[is_a_pair], after[is_a_pair]
    state = readings.state[before]
    if len(state) >= _LEAST_PAIRS and np.ptp(state) and (state == readings.state[after]).all():
        cause = (
            "no arm ever changes its state, as when a column holds today's status in every row. Export what "
            "was found at the time"
        )
    elif len(state) and _lists_changes(readings, before, after, layout.period or readings.usual_gap):
        cause = (
            "hardly a row repeats its arm's last state, as when rows are written only for changes. That "
            "would teach moves that never happen, so add a row for every period in which the state held"
        )
    else:
        return
    advice = as_written_advice("rows")
    raise InputError(f"{readings.table.source}: {cause}. If the rows are readings after all, {advice}")


def _lists_changes(readings: Readings, before: Array, after: Array, period: float) -> bool:
    """Whether rows come at uneven times, and hardly ever repeat a state."""
    periods = np.rint((readings.time[after] - readings.time[before]) / period).clip(min=1)
    if np.mean(periods != np.median(periods)) < _UNEVEN:
        return False
    # Such a list may still repeat a state in a row that closes an arm's record, or that notes an action.
    is_inner = np.diff(readings.arm[after], append=-1) == 0
    return any(
        _hardly_repeats(readings.state[before[own]], readings.state[after[own]], periods[own])
        for own in (is_inner, is_inner & (readings.action[after] != 1))
    )


def _hardly_repeats(state: Array, successor: Array, periods: Array) -> bool:
    """Far less often than chance would have it."""
    if not len(state):
        return False
    by_chance = np.bincount(successor, minlength=state.max() + 1)[state].mean()
    if by_chance < _FEWEST_REPEATS or np.count_nonzero(state == successor) > 0.1 * by_chance:
        return False
    # An age never repeats either, but it moves further in a longer gap.
    steps = np.abs(successor - state)
    return bool(np.average(steps, weights=periods) < 1.2 * steps.mean())
