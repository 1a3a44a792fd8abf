"""For a fit that lacks an option: the log's columns, and a command to start from."""

import os
import re
from collections.abc import Iterable, Mapping

from rb_distributed.common.cells import BLANKS, SPELLED_DATE
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_FITTED_STATES
from rb_distributed.programme.fitting.states import FEW_VALUES, as_numbers, distinct
from rb_distributed.programme.logs.actions import says_no_action
from rb_distributed.programme.shell import command_line
from rb_distributed.programme.tables.bands import evident_order
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.reading import Table, read_columns
from rb_distributed.programme.tables.spellings import yes_or_no

_HINTS = {
    "arm": r"^arm|(^|[\W_])id$|user|patient|subject|machine|unit|name",
    "time": r"time|date|day|week|month|year|period|visit|step|wave",
    "state": r"^state$|status|outcome|level|condition|quality|score|response|severity|grade|rating|result",
    "action": r"action|treat|trt|call|contact|interven|prompt|repair",
}
_ROW_NUMBERS = re.compile(r"row[\W_]*(names?|id|no|num|number)?|unnamed.*", re.IGNORECASE)
_MOST_COLUMNS = 60


def with_advice(
    complaint: str, source: Table, encoding: str | None, given: Mapping[str, object]
) -> InputError:
    """`given` has the options by name, and None or nothing for those that were left out."""
    sheets = _listed([given["sheet"]])
    table = read_columns(source, Wanted(sheets=sheets), encoding)
    columns = {name: column.values for name, column in list(table.by_name.items())[:_MOST_COLUMNS]}
    header = list(table.by_name)
    lines = [f"{complaint}. The columns of {table.source}, with some of their values:"]
    lines += [
        f"  {name:.60}: {', '.join(f'{value:.30}' for value in values[:5])}"
        for name, values in columns.items()
    ]
    options = {
        name: value
        for name, value in given.items()
        if value is not None and value is not False and value != ()
    }
    for name, pattern in _HINTS.items():
        if options.get(name) == "":  # there is no such column
            continue
        if name in options:  # spelled as the file does, or else guessed like a missing one
            places = Wanted(named := _listed([options.pop(name)])).positions(header, table.source)
            options |= {name: tuple(header[p] for p in places.values())} if len(places) == len(named) else {}
        free = [column for column in columns if column not in _listed(options.values())]
        if name not in options and not ("wide" in options and name in ("time", "state")):
            likely = [column for column in free if re.search(pattern, column, re.IGNORECASE)]
            likely = [column for column in likely if not _ROW_NUMBERS.fullmatch(column)]
            if name == "arm" and "wide" not in options:  # an arm has several rows
                likely.sort(key=lambda column: len(columns[column]) == len(table.lines))
            if name == "time":
                likely = _likely_times(table, likely, free, options["arm"])
            guess = next(iter(likely), None)
            options |= {name: guess or "COLUMN"} if guess or name != "action" else {}
    coded = _listed([options.get("wide") or options["state"], options.get("action")])
    if coded := [name for name in coded if name in columns]:
        # The first rows may not show every state and action.
        whole = read_columns(source, Wanted(coded, sheets=sheets), encoding)
        columns |= {name: column.values for name, column in whole.by_name.items()}
    lines += _suggest_rewards(options, columns)
    _suggest_active(options, columns)
    options = {"budget": "M", "out": "DIR"} | options
    words = ["rb-distributed", "fit", str(source) if isinstance(source, str | os.PathLike) else "LOG"]
    for name in (name for name in given if name in options):
        words.append(f"--{name.replace('_', '-')}")
        if options[name] is not True:
            words.append(",".join(_listed([options[name]])))
    if "action" not in options:
        lines.append("If a column says who was acted on, add --action.")
    return InputError("\n".join([*lines, "A command to check and adapt:", f"  {command_line(words)}"]))


def _likely_times(table: Columns, by_name: list[str], free: list[str], arm: object) -> list[str]:
    """Best first. A time tells an arm's rows apart, which "Visits per year" and "Date of birth" do not."""
    dated = [name for name in free if any(map(SPELLED_DATE.fullmatch, table.by_name[name].values[:5]))]
    arms = [table.by_name[name].codes for name in _listed([arm]) if name in table.by_name]
    arm_count = len(set(zip(*arms, strict=True)))

    def rank(name: str) -> tuple[bool, bool, bool]:
        column = table.by_name[name]
        is_constant = len(set(zip(column.codes, *arms, strict=True))) == arm_count
        has_numbers = any(map(str.isdigit, "".join(column.values)))
        return is_constant or not has_numbers, name not in by_name, name not in dated

    return sorted(dict.fromkeys(by_name + dated), key=rank)


def _listed(values: Iterable[object]) -> list[str]:
    return [str(item) for value in values for item in (value if isinstance(value, tuple) else [value])]


def _suggest_rewards(options: dict[str, object], columns: Mapping[str, list[str]]) -> list[str]:
    """Only the user knows which state is best, so that is left open. Returns lines on how to fill it in."""
    names = _listed([options.get("wide") or options["state"]])
    found = distinct([value for name in names for value in columns.get(name, ())], BLANKS - {"none", "nil"})
    are_numbers = bool(found) and as_numbers(found) is not None
    lines = []
    if "bins" in options or (are_numbers and len(found) > FEW_VALUES and "states" not in options):
        order = "the bins, lowest first"
    elif "states" in options or not 0 < len(found) <= MAX_FITTED_STATES:
        order = "the states"
    elif ordered := evident_order(found):
        order = ", ".join(ordered)
    else:
        order = "those"
        options["states"] = "WORST,...,BEST"
        lines.append(f"In --states, put these in their order: {', '.join(f'{name:.60}' for name in found)}.")
    if "rewards" not in options:
        options["rewards"] = "R,..."
        lines.append(f"In --rewards, give what a period is worth in each of {order}.")
        if are_numbers:
            lines.append("Or give mean if a higher number is better, and -mean if a lower one is.")
    return lines


def _suggest_active(options: dict[str, object], columns: Mapping[str, list[str]]) -> None:
    values = columns.get(_listed([options.get("action")])[0], [])
    try:
        list(map(yes_or_no, values))
    except ValueError:
        words = [word for word in distinct(values, BLANKS) if not says_no_action(word)]
        is_evident = len(words) == 1 and any(map(says_no_action, values))
        options.setdefault("active", words[0] if is_evident else "VALUE")
