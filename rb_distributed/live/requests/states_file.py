"""One period's states as a table: arm and state, and perhaps group, last_action, eligible and features."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rb_distributed.errors import InputError
from rb_distributed.live.requests.roster import Given
from rb_distributed.logs.actions import last_actions, logged_actions
from rb_distributed.logs.bins import binned
from rb_distributed.logs.standard import FEATURE, error_warnings, own_or_standard, shared_columns
from rb_distributed.numerics.arrays import MISSING
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.problem.model import Problem
from rb_distributed.problem.vocabulary import Vocabulary
from rb_distributed.tables.columns import Columns, NoHeaderError, NoSheetError, Wanted
from rb_distributed.tables.reading import Table, read_columns
from rb_distributed.tables.spellings import arm_id, some, spreadsheet_warnings, yes_or_no
from rb_distributed.tables.text import folded


class StatesFile(NamedTuple):
    given: Given
    table: Columns
    rows: dict[str, int]  # of each arm


def read_states(source: Table, problem: Problem, encoding: str | None) -> StatesFile:
    table = own_or_standard(partial(_standard_table, source, problem, encoding), problem)
    parsers: dict[str, Callable[[str], object]] = {
        "arm": arm_id,
        "state": str,
        "group": str,
        "last_action": str,
        "eligible": lambda text: yes_or_no(text, "eligible") != 0,
        "ineligible": lambda text: yes_or_no(text, "ineligible") == 1,
    }
    names = [name for name in problem.feature_names if name not in table.lacking]
    parsers |= {FEATURE + name: str for name in names}
    columns = (table.numbers(name, parse, object) for name, parse in parsers.items())
    seen: dict[str, list[object]] = {}
    rows: dict[str, int] = {}
    repeats = problem.log.repeats if problem.log else None
    vocabulary = Vocabulary(problem)
    for row, (arm, *cells) in enumerate(zip(*columns, strict=True)):
        if arm not in seen:
            seen[arm] = cells
            rows[arm] = row
        elif repeats and _apart_from_reading(cells) == _apart_from_reading(seen[arm]):
            try:
                kept, new = (_worth(vocabulary, *each[:2]) for each in (seen[arm], cells))
            except ValueError as error:
                raise table.error(row, f"arm {arm!r}: {error}") from None
            replaces = {"first": kept == math.inf, "last": True, "worst": new < kept}[repeats]
            if replaces and new < math.inf:
                seen[arm] = cells
                rows[arm] = row
        elif list(map(folded, cells)) != list(map(folded, seen[arm])):
            cause = f"arm {arm!r} is on {table.place(rows[arm])} too, and the two disagree"
            raise table.error(row, "; ".join([cause, *spreadsheet_warnings([arm])]))
    if not seen:
        raise InputError(f"{table.source}: has a header but no arms")
    states, groups, last_actions = ({arm: cells[i] for arm, cells in seen.items()} for i in range(3))
    ineligible = [arm for arm, cells in seen.items() if cells[4] or not cells[3]]
    features = {arm: dict(zip(names, cells[5:], strict=True)) for arm, cells in seen.items() if names}
    warnings = [f"{table.source}: {each}" for each in table.warnings]
    return StatesFile(Given(states, groups, last_actions, ineligible, features, warnings), table, rows)


def _apart_from_reading(cells: list[object]) -> list[str]:
    """The group, eligibility and features, on which an arm's rows must agree in any case."""
    _state, group, _last_action, *others = cells
    return list(map(folded, [group, *others]))


def _worth(vocabulary: Vocabulary, state: object, group: object) -> float:
    """A state's passive reward, or infinity if it is missing. Without a group, any that has it counts."""
    named = vocabulary.group(group)
    for g in range(len(vocabulary.groups)) if named == MISSING else [named]:
        with suppress(ValueError):
            number = vocabulary.state(g, state)
            return math.inf if number == MISSING else float(vocabulary.groups[g].reward_table()[0][number])
    raise ValueError(f"state {state!r:.60} is not one of its group's")


def _standard_table(source: Table, problem: Problem, encoding: str | None, layout: LogLayout) -> Columns:
    """Where a log's action comes before its reading, that column is last period's action here."""
    own_action = layout.action if layout.action_first else None
    features = problem.feature_names
    candidates = [layout.state, *layout.wide[::-1]]
    named = [layout.group, None if layout is STANDARD else layout.action]  # so it passes for no misspelling
    optional = ["last_action", "eligible", "ineligible", *features, *filter(None, named)]
    wanted = (
        Wanted(layout.arm, optional + candidates)
        if layout.wide
        else Wanted([*layout.arm, layout.state], optional)
    )
    try:
        table = read_columns(source, replace(wanted, sheets=layout.sheet), encoding or layout.encoding)
    except NoSheetError:  # a period's workbook need not name its sheets as the log did
        table = read_columns(source, wanted, encoding or layout.encoding)
    present = [name for name in candidates if name not in table.lacking and any(table.by_name[name].values)]
    if layout.wide and not present:
        raise NoHeaderError(f"{table.source}: needs a column {layout.state!r}, or one of {some(layout.wide)}")
    state = (present or candidates)[0]
    warnings = table.warnings + error_warnings(table, ["eligible", "ineligible", *features], "blank")
    if state in layout.wide:
        warnings.append(
            f"the states were read from column {state!r}, which the log had too; if a new period has a new "
            f"column, name that {layout.state!r}"
        )
    if own_action and own_action not in table.lacking and "last_action" in table.lacking:
        last_action, doubts = logged_actions(table, own_action, layout)
    else:
        last_action, doubts = last_actions(table, layout)
    warnings += doubts
    by_name = shared_columns(table, layout, features) | {
        "state": table.by_name[state],
        "last_action": last_action,
    }
    by_name |= {name: table.by_name[name] for name in ("eligible", "ineligible")}
    return binned(replace(table, by_name=by_name, warnings=warnings), layout, problem.group[0].state_names)
