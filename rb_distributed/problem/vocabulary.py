"""A problem's groups and states as people write them. Each parser raises ValueError with the cause."""

from collections.abc import Sequence

from rb_distributed.problem.model import Group, Problem
from rb_distributed.tables.spellings import BLANKS, MISSING
from rb_distributed.tables.text import folded


class Vocabulary:
    """The names of a problem's groups and states."""

    def __init__(self, problem: Problem) -> None:
        self.groups = problem.group
        self._group_numbers = {folded(group.name): g for g, group in enumerate(self.groups)}
        self._states: dict[int, dict[str, int]] = {}

    def group(self, value: object) -> int:
        if value is None or value == "":
            return MISSING
        if folded(value) not in self._group_numbers:
            raise ValueError(f"group {value!r:.60} is not one of {_some([g.name for g in self.groups])}")
        return self._group_numbers[folded(value)]

    def default_group(self) -> int:
        if len(self.groups) > 1:
            raise ValueError(f"a new arm needs a group: one of {_some([g.name for g in self.groups])}")
        return 0

    def state(self, group: int, value: object) -> int:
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
    return dict.fromkeys(BLANKS, MISSING) | positions | names


def _some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])
