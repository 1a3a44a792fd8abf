"""Ids, groups, states and actions as people write them. Each parser raises ValueError with the cause."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from rb_distributed.problem.limits import MAX_NAME_LENGTH
from rb_distributed.problem.model import Group, Problem
from rb_distributed.problem.text import folded

MISSING = -1
"""Stands for a state, action or group that is not given."""

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_YES = {"yes", "y", "true", "t", "active", "ja", "oui", "wahr", "vrai"}
_NO = {"no", "n", "false", "f", "passive", "nein", "non", "falsch", "faux"}


def arm_id(value: Any) -> str:
    """Ids are text: "007" is not "7", and case matters."""
    text = unicodedata.normalize("NFC", str(value).strip())
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise ValueError(f"an arm's id must have 1 to {MAX_NAME_LENGTH} characters, got {len(text):,}")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"an arm's id must hold no control character, got {text!r}")
    return text


def natural_order(arm: str) -> tuple[list[str | int], str]:
    """Sorts "bus-9" before "bus-10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", arm))], arm


def yes_or_no(value: Any, what: str = "action") -> int:
    text = folded(value)
    if text in ("0", "1"):
        return int(text)
    if text in _YES | _NO:
        return int(text in _YES)
    if text in _BLANKS - {"none"} or value is None:
        return MISSING
    raise ValueError(f"{what} {value!r:.60} is not 1 or 0, yes or no, true or false, active or passive")


class Vocabulary:
    """The names of a problem's groups and states."""

    def __init__(self, problem: Problem) -> None:
        self.groups = problem.group
        self._group_numbers = {folded(group.name): g for g, group in enumerate(self.groups)}
        self._states: dict[int, dict[str, int]] = {}

    def group(self, value: Any) -> int:
        if value is None or value == "":
            return MISSING
        if folded(value) not in self._group_numbers:
            raise ValueError(f"group {value!r:.60} is not one of {_some([g.name for g in self.groups])}")
        return self._group_numbers[folded(value)]

    def default_group(self) -> int:
        if len(self.groups) > 1:
            raise ValueError(f"a new arm needs a group: one of {_some([g.name for g in self.groups])}")
        return 0

    def state(self, group: int, value: Any) -> int:
        if group not in self._states:
            self._states[group] = _spellings(self.groups[group])
        state = MISSING if value is None else self._states[group].get(folded(value))
        if state is None:
            own = self.groups[group]
            raise ValueError(
                f"state {value!r:.60} is not one of group {own.name!r}: {_some(own.state_names)}"
            )
        return state


def _spellings(group: Group) -> dict[str, int]:
    """Names win over blanks. Positions from 0 count too, unless a name is a number."""
    names = {folded(name): state for state, name in enumerate(group.state_names)}
    positions = {} if any(map(str.isdecimal, names)) else {str(state): state for state in range(group.size)}
    return dict.fromkeys(_BLANKS, MISSING) | positions | names


def _some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])
