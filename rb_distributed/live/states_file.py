"""One period's states as CSV: arm and state, and optionally group, last_action and (in)eligible."""

from collections.abc import Callable
from pathlib import Path

from rb_distributed.errors import InputError
from rb_distributed.live.roster import Given
from rb_distributed.tables.columns import read_columns
from rb_distributed.tables.spellings import MISSING, arm_id, spreadsheet_warnings, yes_or_no
from rb_distributed.tables.text import folded, from_text


def read_states(path: Path, encoding: str | None) -> tuple[Given, dict[str, int]]:
    """The period, and the line of each arm."""
    table = read_columns(path, ("arm", "state"), ("group", "last_action", "eligible", "ineligible"), encoding)
    parsers: dict[str, Callable[[str], object]] = {
        "arm": lambda text: arm_id(from_text(text)),
        "state": str,
        "group": str,
        "last_action": _last_action,
        "eligible": lambda text: yes_or_no(text, "eligible") != 0,
        "ineligible": lambda text: yes_or_no(text, "ineligible") == 1,
    }
    rows = zip(*(table.numbers(name, parse, object) for name, parse in parsers.items()), strict=True)
    seen: dict[str, list[object]] = {}
    lines: dict[str, int] = {}
    for row, (arm, *cells) in enumerate(rows):
        if arm not in seen:
            seen[arm], lines[arm] = cells, int(table.lines[row])
        elif list(map(folded, cells)) != list(map(folded, seen[arm])):
            cause = f"arm {arm!r} is on line {lines[arm]} too, and the two disagree"
            raise table.error(row, "; ".join([cause, *spreadsheet_warnings([arm])]))
    if not seen:
        raise InputError(f"{path}: has a header but no arms")
    states, groups, actions = ({arm: cells[i] for arm, cells in seen.items()} for i in range(3))
    ineligible = [arm for arm, (*_, eligible, barred) in seen.items() if barred or not eligible]
    return Given(states, groups, actions, ineligible, [f"{path}: {each}" for each in table.warnings]), lines


def _last_action(text: str) -> str:
    """One spelling of each meaning, so that repeated rows can be compared."""
    return text and {0: "0", 1: "1", MISSING: "?"}[yes_or_no(text, "last_action")]
