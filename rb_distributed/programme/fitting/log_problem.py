"""The problem that a log and a fit's options describe, without its transitions, and the log under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.common.cells import BLANKS, cell_text
from rb_distributed.common.checking import explained
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import folded, some
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_FITTED_GROUPS, MAX_FITTED_STATES
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.programme.fitting.states import (
    MEANS,
    bin_names,
    distinct,
    evident_final_states,
    mean_rewards,
    proposed_bins,
    states_found,
)
from rb_distributed.programme.logs.actions import passive_words
from rb_distributed.programme.logs.bins import MEASUREMENT, binned
from rb_distributed.programme.logs.codes import (
    UNREAD,
    check_blanks_are_meant,
    check_none_is_meant,
    is_blank_state,
)
from rb_distributed.programme.logs.history import History, history_of
from rb_distributed.programme.logs.readings import Readings, readings_of
from rb_distributed.programme.logs.sampling import check_rows_are_readings
from rb_distributed.programme.logs.standard import OWN_ACTION
from rb_distributed.programme.shell import shell_word
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.times import read_times, usual_gap

_MISFIT = 0.3  # the error, as a share of a gap, that rounding it to whole periods may make
_DIVISORS = 2, 3, 4, 5, 6, 7, 8, 10, 12
_CALENDAR_DAYS = 30.0, 7.0, 1.0


@dataclass(frozen=True)
class ProblemOptions:
    """The options of `fit` that are about the problem, not the file."""

    states: Sequence[str]
    rewards: object
    budget: object
    features: Sequence[str]
    categories: Sequence[str]
    final: Sequence[str] | None
    visit: str | None  # what one does, if arms are read only on visits


class LogProblem(NamedTuple):
    problem: Problem  # with the layout as its `log`
    history: History
    warnings: list[str]


def log_problem(table: Columns, layout: LogLayout, options: ProblemOptions) -> LogProblem:
    written = table.by_name.get(MEASUREMENT, table.by_name["state"])
    check_none_is_meant(table, written, layout, options.states)
    if layout.action and not layout.passive:  # a period's table may not show it
        passive = passive_words(table.by_name[OWN_ACTION], layout.active)
        layout = layout.model_copy(update={"passive": passive})
    try:
        table, layout, states, notes = _states(table, layout, options)
        rewards = _rewards(table, layout, states, options)
    except InputError:
        if len(table.lines):  # a row of units or totals adds a state, and its time gives it away
            read_times(table, layout.date_order)
        raise
    problem = _problem(table, states, rewards, options)
    readings = readings_of(table, problem, layout)
    by_visits = options.visit is not None
    period = layout.period or (
        visiting_period(readings.time, readings.usual_gap) if by_visits else fitting_period(readings)
    )
    if by_visits and not layout.period:
        notes.append(
            f"visits to an arm are usually {_median_gap(readings):.4g} apart, and one period is taken to be "
            f"{period:g} (days, for dates). The budget is per period; --period changes that"
        )
    elif period < readings.usual_gap and not layout.period:
        notes.append(
            f"readings are usually {_median_gap(readings):.4g} apart, but many are not, so one period is "
            f"taken to be {period:g} (days, for dates). The budget is per period; --period changes that"
        )
    timed = layout.model_copy(update={"period": period})
    if options.final is None:
        _check_no_state_ends_arms(readings, problem, timed)
    history = history_of(readings, problem, timed)
    check_blanks_are_meant(table, written, layout, states)
    if not len(history.moves.arm):
        why = "; ".join(history.warnings) or "no arm has two readings" + (
            " from --learn-from on" if layout.learn_from else ""
        )
        raise InputError(f"{table.source}: holds no transition: {why}")
    if history.moves.has_gaps or by_visits:
        problem = problem.changed(log=timed)
    else:
        problem = problem.changed(log=layout, observed="always")
    sizes = np.bincount(history.group, minlength=len(problem.group)).tolist()
    groups = [dict(group) | {"count": size} for group, size in zip(problem.group, sizes, strict=True)]
    warnings = history.warnings + notes
    if layout.action is None and not by_visits:
        warnings.append("there is no --action, so every reading was taken as passive")
    return LogProblem(problem.changed(group=groups), history, warnings)


def _states(
    table: Columns, layout: LogLayout, options: ProblemOptions
) -> tuple[Columns, LogLayout, list[str], list[str]]:
    """The table and its layout, with bins if they are needed; the states; and what was assumed."""
    if options.states:
        if layout.bins:
            _check_codes_occur(table, options.states[len(layout.bins) + 1 :])
        return table, layout, list(options.states), []
    edges, codes = proposed_bins(table, layout, options.rewards, options.final or ())
    if edges:
        layout = layout.model_copy(update={"bins": edges})
        names = bin_names(edges) + codes
        note = f"the measurement was cut about evenly, as by --bins {','.join(map(cell_text, edges))}"
        return binned(table, layout, names), layout, names, [note]
    return table, layout, states_found(table, layout, options.rewards, options.final or ()), []


def _check_codes_occur(table: Columns, codes: Sequence[str]) -> None:
    for code in codes:
        if code not in table.by_name["state"].values and not is_blank_state(code):
            raise InputError(f"final: there is no state {code!r:.60}; it is no bin's name, and no row has it")


def _rewards(
    table: Columns, layout: LogLayout, states: list[str], options: ProblemOptions
) -> tuple[float, ...]:
    """One for each state."""
    if not states:
        raise InputError(f"{table.source}: no row has a state in {some(layout.wide or [layout.state])}")
    if not 2 <= len(states) <= MAX_FITTED_STATES:
        raise InputError(
            f"{table.source}: has {len(states):,} states ({some(states)}), and a fit takes 2 to "
            f"{MAX_FITTED_STATES}; --bins cuts a measurement into states"
        )
    rewards = options.rewards
    if isinstance(rewards, str) and rewards in MEANS:
        return mean_rewards(table, layout, states, options.final or (), MEANS[rewards])
    if not isinstance(rewards, tuple) or len(rewards) != len(states):
        cause = f"needs one number for each of the {len(states)} states, in this order: {some(states)}"
        unread = BLANKS - {"", UNREAD, *map(folded, states)}
        if words := [repr(text) for text in table.by_name["state"].values if folded(text) in unread]:
            cause += f". {some(words)} is no reading, unless it is listed in --states"
        raise InputError(f"rewards: {cause}")
    return rewards


def _problem(
    table: Columns, states: list[str], rewards: tuple[float, ...], options: ProblemOptions
) -> Problem:
    names = distinct(table.by_name["group"].values, blanks={""}) or ["arms"]
    if len(names) > MAX_FITTED_GROUPS:
        raise InputError(
            f"group: {len(names):,} groups is past a fit's limit of {MAX_FITTED_GROUPS}; use --features"
        )
    shared: dict[str, object] = {
        "states": states,
        "rewards": rewards,
        "final": list(options.final or ()),
    }
    shared |= {"features": options.features, "categories": options.categories}
    observed = "irregularly"
    if options.visit is not None:
        observed = "on-action"
        shared |= _visit_keys(options.visit, states, rewards)
    groups = [{"name": name, **shared} for name in names]
    with explained():
        problem = Problem.model_validate({"budget": options.budget, "observed": observed, "group": groups})
    if not np.ptp(problem.group[0].state_rewards()):
        raise InputError("rewards: are all equal, so that no choice of arms is better than another")
    return problem


def _visit_keys(visit: str, states: list[str], rewards: tuple[float, ...]) -> dict[str, object]:
    """A group's keys for what a visit does. One that only looks can be worth only what it finds."""
    if visit == "learned":
        return {}
    if visit == "same":
        return {"known": "active", "transitions": {"active": "same"}, "rewards": {"active": rewards}}
    targets = {folded(name): state for state, name in enumerate(states)} | {
        "reset": rewards.index(max(rewards))
    }
    if folded(visit) not in targets:
        raise InputError(
            f"visit: must be learned, same, reset or one of the states {some(states)}, got {visit!r:.60}"
        )
    return {
        "known": "active",
        "transitions": {"active": np.eye(len(states))[[targets[folded(visit)]] * len(states)]},
    }


def _check_no_state_ends_arms(readings: Readings, problem: Problem, layout: LogLayout) -> None:
    states = problem.group[0].state_names
    if final := [states[state] for state in evident_final_states(readings, len(states))]:
        check_rows_are_readings(readings, problem, layout)  # in a list of changes, any last state looks so
        raise InputError(
            f"{readings.table.source}: no arm is read again after the state {some(list(map(repr, final)))}. "
            f"If it ends an arm, give --final {shell_word(','.join(final))}. If arms go on from there, give "
            '--final ""'
        )


def _gaps(readings: Readings) -> Array:
    before, after = readings.successive()
    gaps = readings.time[after] - readings.time[before]
    return np.asarray(gaps[gaps > 0])


def _median_gap(readings: Readings) -> float:
    """What a reader takes "usually" to mean. Where gaps vary widely, the commonest is far shorter."""
    gaps = _gaps(readings)
    return float(np.median(gaps)) if len(gaps) else np.inf


def fitting_period(readings: Readings) -> float:
    """The usual gap, or a part of it if whole multiples of that would misstate many of the gaps."""
    usual = readings.usual_gap
    gaps = _gaps(readings)
    gaps = gaps[:: max(1, len(gaps) // 100_000)]
    is_uneven = np.count_nonzero((gaps < usual / 2) | (gaps >= 1.5 * usual)) > 0.05 * len(gaps)
    if not is_uneven or _misstated(gaps, usual, _MISFIT) <= 0.1:
        return usual
    parts = [usual / divisor for divisor in _DIVISORS]
    exact = [part for part in parts if _misstated(gaps, part, 0.01) <= 0.01]
    near = [part for part in parts if _misstated(gaps, part, _MISFIT) <= 0.05]
    return float(f"{(exact or near or parts[-1:])[0]:.4g}")


def visiting_period(times: Array, usual: float) -> float:
    """For visits that are usually so far apart: the log's own step, unless that is far shorter."""
    distinct = np.unique(times)
    step = usual_gap(np.diff(distinct)) if len(distinct) > 1 else usual
    if usual <= 60 * step:
        return step
    return next(
        (days for days in _CALENDAR_DAYS if 8 * days <= usual <= 60 * days), float(f"{usual / 12:.2g}")
    )


def _misstated(gaps: Array, period: float, tolerance: float) -> float:
    """The share of the gaps that are further than that from a whole number of periods."""
    rounded = np.maximum(np.rint(gaps / period), 1) * period
    return float((np.abs(gaps / rounded - 1) > tolerance).mean())
