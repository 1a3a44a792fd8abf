"""From a log as it is to a problem file, a report and a verdict."""

import csv
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np

from rb_distributed.common.atomic import atomic
from rb_distributed.common.checking import explained, plain_scalar
from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.text import some
from rb_distributed.errors import InputError
from rb_distributed.options import DateOrder
from rb_distributed.problem.log_layout import LogLayout, Repeats
from rb_distributed.programme.fitting.advice import with_advice
from rb_distributed.programme.fitting.findings import examine
from rb_distributed.programme.fitting.log_problem import ProblemOptions, log_problem
from rb_distributed.programme.fitting.pages.answer import answer_of
from rb_distributed.programme.fitting.pages.report import fit_page, path_from
from rb_distributed.programme.fitting.pages.tallies import revisits_by_reading
from rb_distributed.programme.fitting.problem_file import problem_text, unseen_rows
from rb_distributed.programme.fitting.states import bin_names, final_codes
from rb_distributed.programme.fitting.verdict import verdict_of
from rb_distributed.programme.logs.codes import BLANK
from rb_distributed.programme.logs.standard import read_log
from rb_distributed.programme.tables.columns import NoHeaderError, Wanted
from rb_distributed.programme.tables.reading import Table, read_columns

VERSION = 1


@dataclass(frozen=True)
class Fit:
    """What a log holds, with all groups together. `problem` and `report` are the files written, if any.

    transitions, counts: the pairs of readings that are one period apart; the latter by [action][state][next
        state], passive first. `gaps` is the number of longer pairs, which all else uses too.
    period: in the log's time; days, for dates.
    intervals: for the chance of each move in one period, the two ends of its 90% interval.
    effects: by state, what acting adds to the next reward, as value, low and high; None if it cannot be told.
    gains: by budget and by rival, the projected gain per period, likewise.
    answer: the verdict as the report opens with it, in a few plain sentences.
    revisit: where only a visit shows the state, by what one found, the periods until the scheduler's next.
        The log's longest wait stands for any that is longer.
    """

    arms: int
    states: list[str]
    transitions: int
    counts: list[list[list[int]]]
    intervals: list[list[list[list[float]]]]
    effects: list[tuple[float, float, float] | None]
    gains: dict[int, dict[str, tuple[float, float, float]]]
    verdict: str
    warnings: list[str]
    problem: Path | None
    report: Path | None
    gaps: int = 0
    period: float = 1.0
    final: list[str] = field(default_factory=list)
    revisit: dict[str, float] = field(default_factory=dict)
    answer: list[str] = field(default_factory=list)


def fit(
    log: Table,
    *,
    arm: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    state: str | None = None,
    action: str | None = None,
    states: Sequence[object] = (),
    bins: Sequence[float] = (),
    active: str | Sequence[object] = (),
    passive: str | Sequence[object] = (),
    action_first: bool = False,
    action_lasts: bool = False,
    wide: Sequence[str] = (),
    group: str | None = None,
    features: Sequence[str] = (),
    categories: Sequence[str] = (),
    final: str | float | Sequence[object] | None = None,
    missing: str | float | Sequence[object] | None = None,
    as_written: str | float | Sequence[object] = (),
    rewards: Sequence[float] | Literal["mean", "-mean"] | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    period: float | None = None,
    sheet: str | Sequence[str] = (),
    repeats: Repeats | None = None,
    observed: Literal["on-action"] | None = None,
    visit: str | None = None,
    learn_from: str | float | date | None = None,
    progress: Progress = notebook_bar,
) -> Fit:
    """Fit a model to a log. With `out`, an empty folder, write `problem.toml` and `report.html` there.

    log: CSV, gzipped CSV, xlsx or Parquet, or a pandas or Polars frame.
    arm, time, state, action, group, features: its columns. Several may make up the arm, or the time.
        Without `action`, all is passive; "" says so even if a column looks like one.
    states: their names, in order. They may be left out if their order is declared or evident.
        A name that ends in "(blank)" is the state of an empty cell.
    bins: edges that cut a measurement into states. An edge belongs to the state above it. By default
        a measurement is cut about evenly.
    active, passive: the values of `action` that mean acting and not acting, if they are not yes and no.
    action_first: a row's action came before its reading, not after it.
    action_lasts: acting holds until the next reading, not for one period.
    categories: the features whose numbers are codes.
    final: the states that end an arm. They must be given, if only as "", where no arm is read again.
        Among measurements, a code such as 999 becomes a state of its own, after those of the bins.
    missing: the codes that stand for no reading.
    as_written: what looks like a code or a slip, but means what it says: a number such as 999, or "ids",
        "times", "states" or "rows".
    wide: one column per period, in place of `time` and `state`.
    rewards: one number per state, or "mean" for each state's mean measurement; "-mean" if less is better.
    sheet: the sheets of a workbook to read and join.
    repeats: which of an arm's rows at one time counts, if they disagree.
    observed: "on-action" if every reading is a visit, and arms are not seen otherwise.
    visit: what one does: "learned", the default; "reset" to the best state, or a state's name; or "same" for
        nothing, in which case `rewards` are earned by the visit that finds that state.
    learn_from: a time before which the log is set aside, as after a shift.
    encoding, date_order, period: as for `Scheduler.create`.

    Raises InputError, with the log's columns and a suggested command if an option is missing.

    >>> columns = {"arm": "Patient", "time": "Week", "state": "Doses taken", "action": "Contact"}
    >>> meanings = {"active": "call", "bins": [3, 6], "rewards": [0, 0.5, 1]}
    >>> rb.fit("examples/doses.csv", **columns, **meanings, budget=8).transitions
    1500
    """
    keys: dict[str, object] = {"arm": arm, "time": time, "state": state, "wide": wide, "action": action}
    keys |= {"active": active, "passive": passive, "action_first": action_first, "bins": bins, "group": group}
    keys |= {"missing": None if missing is None else _listed(missing), "as_written": as_written}
    keys |= {"encoding": encoding, "date_order": date_order, "period": period}
    keys |= {"sheet": sheet, "repeats": repeats, "action_lasts": action_lasts, "learn_from": learn_from}
    given = keys | {"states": states, "features": features, "rewards": rewards, "budget": budget, "out": out}
    given |= {"categories": categories, "final": final, "observed": observed, "visit": visit}
    given = {name: _as_tuple(value) for name, value in given.items()}
    needed = ["arm", *(() if given["wide"] else ("time", "state")), "rewards", "budget"]
    if lacking := [f"--{name}" for name in needed if given[name] in (None, ())]:
        raise with_advice(f"missing: {', '.join(lacking)}", log, encoding, given)
    for one, other in (("states", "bins"), ("wide", "time"), ("wide", "state")):
        if given[one] and given[other]:
            raise InputError(f"give --{one} or --{other}, not both")
    visit = _checked_visit(observed, visit, action)
    with explained():
        layout = LogLayout.model_validate(
            {name: given[name] for name in keys if given[name] not in (None, ())}
        )
    layout = _with_time_columns(log, layout)
    categories = _listed(categories)
    features = list(dict.fromkeys([*_listed(features), *categories]))
    ends = None if final is None else _listed(final)
    names = [str(name) or BLANK for name in states]
    if layout.bins:
        names = bin_names(layout.bins)
        names += final_codes(ends or (), names)
    reading = layout.model_copy(update={"action": ""}) if visit else layout  # every reading is a visit
    try:
        table = read_log(log, reading, features, names, progress)
        if table.lacking:
            raise NoHeaderError(f"{table.source}: has no column {some(table.lacking)}")
    except NoHeaderError as error:
        raise with_advice(str(error), log, encoding, given) from None
    progress("Counting transitions", 0, 0)
    options = ProblemOptions(names, given["rewards"], given["budget"], features, categories, ends, visit)
    problem, history, warnings = log_problem(table, layout, options)

    folder = None if out is None else Path(out)
    report = None
    with claimed_folder(folder, VERSION, {"job": "fit"}, {}, resume=False) if folder else nullcontext():
        findings = examine(history, problem, progress)
        warnings += unseen_rows(findings)
        if folder:
            progress("Writing the report", 0, 0)
            page = fit_page(Path(table.source).name, path_from(folder, log), findings, warnings)
            with atomic(folder / "problem.toml") as file:
                file.write(problem_text(findings).encode())
            report = page.save(folder)
    first = problem.group[0]
    answer = answer_of(findings, warnings)
    return Fit(
        arms=len(history.ids),
        states=list(first.state_names),
        transitions=int(findings.counts.sum()),
        counts=findings.counts.sum(axis=0).tolist(),
        intervals=findings.model.intervals.tolist(),
        effects=list(findings.effects.by_state),
        gains={budget: dict(gains) for budget, gains in findings.gains.items()},
        verdict=str(verdict_of(findings)),
        warnings=warnings,
        problem=folder / "problem.toml" if folder else None,
        report=report,
        gaps=int(np.count_nonzero(history.moves.periods > 1)),
        period=history.period,
        final=[first.state_names[state] for state in first.final_numbers],
        revisit=revisits_by_reading(findings),
        answer=[answer.headline, *answer.sentences],
    )


def _checked_visit(observed: object, visit: object, action: str | None) -> str | None:
    if observed not in (None, "on-action"):
        raise InputError(
            "observed: must be 'on-action' or left out, as gaps are found by themselves; got "
            f"{observed!r:.60}"
        )
    if observed is None and visit is not None:
        raise InputError("visit: needs --observed on-action")
    if observed and action:
        raise InputError("action: every reading is a visit under --observed on-action, so leave it out")
    return str("learned" if visit is None else visit) if observed else None


def _listed(names: object) -> list[str]:
    """One name or several, without blanks."""
    several = _as_tuple(names)
    return [str(name) for name in (several if isinstance(several, tuple) else [several]) if name != ""]


def _with_time_columns(log: Table, layout: LogLayout) -> LogLayout:
    """In "day,shift" the comma parts two names, unless a column has that very name."""
    if len(layout.time) > 1 or "," not in layout.time[0]:
        return layout
    try:
        read_columns(log, Wanted(layout.time, sheets=layout.sheet), layout.encoding)
    except NoHeaderError:
        names = next(csv.reader(layout.time[0].splitlines(), skipinitialspace=True))
        return layout.model_copy(update={"time": tuple(map(str.strip, names))})
    return layout


def _as_tuple(value: object) -> object:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(map(plain_scalar, value))
    return plain_scalar(value)
