"""One period's states as CSV: arm and state, and optionally group, last_action and (in)eligible."""

from pathlib import Path
from typing import Any, NamedTuple

from rb_distributed.tables.columns import read_columns
from rb_distributed.tables.spellings import MISSING, arm_id, yes_or_no
from rb_distributed.tables.text import folded, from_text


class StatesFile(NamedTuple):
    """The arguments of `Scheduler.decide`, and the line of each arm."""

    states: dict[str, str]
    groups: dict[str, str]
    last_actions: dict[str, int]
    ineligible: list[str]
    lines: dict[str, int]


def read_states(path: Path, encoding: str | None) -> StatesFile:
    table = read_columns(path, ("arm", "state"), ("group", "last_action", "eligible", "ineligible"), encoding)
    parsers: dict[str, Any] = {
        "arm": lambda text: arm_id(from_text(text)),
        "state": str,
        "group": str,
        "last_action": lambda text: yes_or_no(text, "last_action"),
        "eligible": lambda text: yes_or_no(text, "eligible") != 0,
        "ineligible": lambda text: yes_or_no(text, "ineligible") == 1,
    }
    rows = zip(*(table.numbers(name, parse, object) for name, parse in parsers.items()), strict=True)
    file = StatesFile({}, {}, {}, [], {})
    seen: dict[str, list[Any]] = {}
    for row, (arm, *cells) in enumerate(rows):
        if arm in seen:
            if list(map(folded, cells)) != list(map(folded, seen[arm])):
                raise table.error(row, f"arm {arm!r} is on line {file.lines[arm]} too, and the two disagree")
            continue
        seen[arm], file.lines[arm] = cells, int(table.lines[row])
        file.states[arm], file.groups[arm], last_action, eligible, ineligible = cells
        if last_action != MISSING:
            file.last_actions[arm] = last_action
        if ineligible or not eligible:
            file.ineligible.append(arm)
    return file
