"""From a log as it is to a problem file, a report and a verdict."""

import csv
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from rb_distributed.checking import explained
from rb_distributed.disk.atomic import atomic
from rb_distributed.disk.folders import claimed_folder
from rb_distributed.errors import InputError
from rb_distributed.fitting.advice import with_advice
from rb_distributed.fitting.estimates import filled
from rb_distributed.fitting.findings import examine
from rb_distributed.fitting.problem_file import problem_text
from rb_distributed.fitting.report import fit_page
from rb_distributed.fitting.verdict import verdict_of
from rb_distributed.limits import MAX_FITTED_GROUPS, MAX_FITTED_STATES, MAX_NAME_LENGTH
from rb_distributed.logs.history import History, history_of
from rb_distributed.logs.standard import read_log
from rb_distributed.numerics.arrays import Array, plain_scalar
from rb_distributed.options import DateOrder
from rb_distributed.problem.log_layout import LogLayout, Repeats
from rb_distributed.problem.model import ACTIONS, Problem
from rb_distributed.progress import Progress, silent
from rb_distributed.tables.bands import evident_order
from rb_distributed.tables.columns import Columns, NoHeaderError, Wanted
from rb_distributed.tables.decimals import number_reader
from rb_distributed.tables.formats.cells import cell_text
from rb_distributed.tables.reading import Table, read_columns
from rb_distributed.tables.spellings import BLANKS, natural_order, some
from rb_distributed.tables.text import folded

VERSION = 1
_MOST_ROWS_NAMED = 20


@dataclass(frozen=True)
class Fit:
    """What a log holds, with all groups together. `problem` and `report` are the files written, if any.

    counts: [action][state][next state], passive first.
    intervals: for each of those chances, the two ends of its 90% interval.
    effects: by state, what acting adds to the next reward, as value, low and high; None if it cannot be told.
    gains: by budget and by rival, the projected gain per period, likewise.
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
    action_first: bool = False,
    wide: Sequence[str] = (),
    group: str | None = None,
    features: Sequence[str] = (),
    rewards: Sequence[float] | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    period: float | None = None,
    sheet: str | Sequence[str] = (),
    repeats: Repeats | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit a model to a log. With `out`, an empty folder, write `problem.toml` and `report.html` there.

    log: CSV, gzipped CSV, xlsx or Parquet, or a pandas or Polars frame.
    arm, time, state, action, group, features: its columns. Several may make up the arm, or the time.
        Without `action`, all is passive.
    states: their names, in order. By default the values found, in their declared or evident order.
    bins: edges that cut a measurement into states. An edge belongs to the state above it.
    active: the values of `action` that mean acting, if they are not yes and no.
    action_first: a row's action came before its reading, not after it.
    wide: one column per period, in place of `time` and `state`.
    rewards: one number per state.
    sheet: the sheets of a workbook to read and join.
    repeats: which of an arm's rows at one time counts, if they disagree.
    encoding, date_order, period: as for `Scheduler.create`.

    Raises InputError, with the log's columns and a suggested command if an option is missing.
    """
    keys: dict[str, object] = {"arm": arm, "time": time, "state": state, "wide": wide, "action": action}
    keys |= {"active": active, "action_first": action_first, "bins": bins, "group": group}
    keys |= {"encoding": encoding, "date_order": date_order, "period": period}
    keys |= {"sheet": sheet, "repeats": repeats}
    given = keys | {"states": states, "features": features, "rewards": rewards, "budget": budget, "out": out}
    given = {name: _as_tuple(value) for name, value in given.items()}
    needed = ["arm", *(() if given["wide"] else ("time", "state")), "rewards", "budget"]
    if missing := [f"--{name}" for name in needed if given[name] in (None, ())]:
        raise with_advice(f"missing: {', '.join(missing)}", log, encoding, given)
    for one, other in (("states", "bins"), ("wide", "time"), ("wide", "state")):
        if given[one] and given[other]:
            raise InputError(f"give --{one} or --{other}, not both")
    with explained():
        layout = LogLayout.model_validate(
            {name: given[name] for name in keys if given[name] not in (None, ())}
        )
    layout = _with_time_columns(log, layout)
    features = [features] if isinstance(features, str) else list(features)
    names = _bin_names(layout.bins) or [str(name) for name in states]
    try:
        table = read_log(log, layout, features, names, progress)
        if table.lacking:
            raise NoHeaderError(f"{table.source}: has no column {some(table.lacking)}")
    except NoHeaderError as error:
        raise with_advice(str(error), log, encoding, given) from None
    progress("Counting transitions", 0, 0)
    doubts: list[str] = []
    if not names:
        names, doubts = _states_found(table, layout, given["rewards"])
    problem, history, warnings = _read(table, layout, names, features, given)
    warnings += doubts
    counts = history.moves.counts(history.group[history.moves.arm], len(problem.group), problem.width)
    warnings += _unseen_rows(problem, counts)

    folder = None if out is None else Path(out)
    report = None
    with claimed_folder(folder, VERSION, {"job": "fit"}, {}, resume=False) if folder else nullcontext():
        findings = examine(history, problem, counts, progress)
        if folder:
            progress("Writing the report", 0, 0)
            page = fit_page(Path(table.source).name, findings, warnings)
            with atomic(folder / "problem.toml") as file:
                file.write(problem_text(problem, layout, history, counts).encode())
            report = page.save(folder, with_images=False)
    return Fit(
        arms=len(history.ids),
        states=list(problem.group[0].state_names),
        transitions=len(history.moves.arm),
        counts=counts.sum(axis=0).tolist(),
        intervals=findings.intervals.tolist(),
        effects=list(findings.effects.by_state),
        gains={budget: dict(gains) for budget, gains in findings.gains.items()},
        verdict=" ".join(verdict_of(findings)),
        warnings=warnings,
        problem=folder / "problem.toml" if folder else None,
        report=report,
    )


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


def _read(
    table: Columns, layout: LogLayout, states: list[str], features: list[str], given: Mapping[str, object]
) -> tuple[Problem, History, list[str]]:
    """The problem without transitions, the log under it, and what the reader should know of that."""
    rewards = given["rewards"]
    if not 2 <= len(states) <= MAX_FITTED_STATES:
        raise InputError(
            f"{table.source}: has {len(states):,} states ({some(states)}), and a fit takes 2 to "
            f"{MAX_FITTED_STATES}; --bins cuts a measurement into states"
        )
    if not isinstance(rewards, tuple) or len(rewards) != len(states):
        raise InputError(
            f"rewards: needs one number for each of the {len(states)} states, in this order: {some(states)}"
        )
    names = _distinct(table.by_name["group"].values, blanks={""}) or ["arms"]
    if len(names) > MAX_FITTED_GROUPS:
        raise InputError(
            f"group: {len(names):,} groups is past a fit's limit of {MAX_FITTED_GROUPS}; use --features"
        )
    groups = [{"name": name, "states": states, "rewards": rewards, "features": features} for name in names]
    with explained():
        problem = Problem.model_validate({"budget": given["budget"], "group": groups})
    worth = problem.group[0].reward_table()[0]
    if not np.ptp(worth):
        raise InputError("rewards: are all equal, so that no choice of arms is better than another")
    history = history_of(table, problem, layout)
    if not len(history.moves.arm):
        why = "; ".join(history.warnings) or "no arm has two readings"
        raise InputError(f"{table.source}: holds no transition: {why}")
    sizes = np.bincount(history.group, minlength=len(groups)).tolist()
    problem = problem.changed(group=[own | {"count": size} for own, size in zip(groups, sizes, strict=True)])
    warnings = list(history.warnings)
    named = set(map(folded, states))
    if words := [
        repr(text) for text in table.by_name["state"].values if text and folded(text) in BLANKS - named
    ]:
        warnings.append(
            f"the state {some(words)} was read as missing; to keep it as a state, list it in --states"
        )
    if layout.action is None:
        warnings.append("there is no --action, so every reading was taken as passive")
    return problem, history, warnings


def _bin_names(edges: Sequence[float]) -> list[str]:
    texts = list(map(cell_text, edges))
    return (
        [f"below {texts[0]}", *(f"{a} to below {b}" for a, b in pairwise(texts)), f"from {texts[-1]}"]
        if texts
        else []
    )


def _states_found(table: Columns, layout: LogLayout, rewards: object) -> tuple[list[str], list[str]]:
    """The states in order, and a warning if that order is only the alphabet's."""
    found = _distinct(table.by_name["state"].values, BLANKS)
    worths = rewards if isinstance(rewards, tuple) else ()
    for column in layout.wide or [layout.state]:
        declared = [name for name in table.orders.get(column, ()) if folded(name) not in BLANKS]
        places = {folded(name): place for place, name in enumerate(declared)}
        if declared and places.keys() >= set(map(folded, found)):
            seen = sorted(found, key=lambda name: places[folded(name)])
            return declared if len(declared) == len(worths) else seen, []
    if len(found) > MAX_FITTED_STATES or any(len(name) > MAX_NAME_LENGTH for name in found):
        return found, []  # and they are refused
    if ordered := evident_order(found):
        return ordered, []
    pairs = some([f"{name} = {cell_text(worth)}" for name, worth in zip(found, worths, strict=False)])
    return found, [f"the rewards go with the states in alphabetical order: {pairs}; --states sets the order"]


def _distinct(texts: Iterable[str], blanks: Collection[str]) -> list[str]:
    """One spelling of each, whatever the order of the rows. Numbers sort by size, and text naturally."""
    spellings = {folded(text): text for text in sorted(texts) if folded(text) not in blanks}
    names = [plain if plain.isdecimal() else text for plain, text in spellings.items()]
    try:
        return sorted(names, key=number_reader(names))
    except ValueError:
        return sorted(names, key=lambda name: natural_order(name.casefold()[:MAX_NAME_LENGTH]))


def _unseen_rows(problem: Problem, counts: Array) -> list[str]:
    states: dict[tuple[int, int, str], list[str]] = {}
    for g, action, state, reason in filled(counts)[1]:
        states.setdefault((g, action, reason), []).append(repr(problem.group[g].state_names[state]))
    warnings = []
    for (g, action, reason), names in states.items():
        group = f" of group {problem.group[g].name!r}" if len(problem.group) > 1 else ""
        row = f"{ACTIONS[action]} in state {some(names)}{group}"
        warnings.append(f"never observed: {row}; problem.toml has {reason}")
    if len(warnings) > _MOST_ROWS_NAMED:
        warnings[_MOST_ROWS_NAMED:] = ["problem.toml marks more rows that were never observed"]
    return warnings
