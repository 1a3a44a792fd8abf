"""For a fit that lacks an option: the log's columns, and a command to start from."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from rb_distributed.common.spellings import BLANKS, SPELLED_DATE, yes_or_no
from rb_distributed.common.text import command_line, folded
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_FITTED_STATES
from rb_distributed.programme.fitting.states import FEW_VALUES
from rb_distributed.programme.tables.columns import Columns, Wanted
from rb_distributed.programme.tables.decimals import number_reader
from rb_distributed.programme.tables.reading import Table, read_columns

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
    if states := [name for name in _listed([options.get("wide") or options["state"]]) if name in columns]:
        # The first rows may not show every state.
        whole = read_columns(source, Wanted(states, sheets=sheets), encoding)
        columns |= {name: column.values for name, column in whole.by_name.items()}
    _suggest_coding(options, columns)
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


def _suggest_coding(options: dict[str, object], columns: Mapping[str, list[str]]) -> None:
    names = _listed([options.get("wide") or options["state"]])
    values = {value for name in names for value in columns.get(name, ()) if folded(value) not in BLANKS}
    if len(values) > FEW_VALUES and not options.keys() & {"bins", "states"}:
        with suppress(ValueError):
            list(map(number_reader(list(values)), values))
            options.setdefault("rewards", "mean")
    count = (
        len(_listed([options["bins"]])) + 1
        if "bins" in options
        else len(_listed([options.get("states", tuple(values))]))
    )
    options.setdefault("rewards", tuple(range(count)) if 0 < count <= MAX_FITTED_STATES else "R,...")
    try:
        list(map(yes_or_no, columns.get(_listed([options.get("action")])[0], ())))
    except ValueError:
        options.setdefault("active", "VALUE")
