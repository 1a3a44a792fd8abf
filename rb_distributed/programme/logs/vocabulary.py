"""A problem's groups and states as people write them. Each parser raises ValueError with the cause."""

from collections.abc import Iterable

import numpy as np

from rb_distributed.common.cells import BLANKS
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import folded, some
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.codes import is_blank_state

_UNBINNED = "Measurements go into the bins only with `measured`, or from a table with the log's own columns"


class Vocabulary:
    """The names of a problem's groups and states."""

    def __init__(self, problem: Problem) -> None:
        self.groups = problem.group
        self._binned = bool(problem.log and problem.log.bins)
        self._missing = (problem.log and problem.log.missing) or ()
        self._group_numbers = {folded(group.name): g for g, group in enumerate(self.groups)}
        self._states: dict[int, dict[str, int]] = {}
        self._width = problem.width

    def group(self, value: object) -> int:
        if value is None or value == "":
            return MISSING
        if folded(value) not in self._group_numbers:
            raise ValueError(f"group {value!r:.60} is not one of {some([g.name for g in self.groups])}")
        return self._group_numbers[folded(value)]

    def default_group(self) -> int:
        if len(self.groups) > 1:
            raise ValueError(f"a new arm needs a group: one of {some([g.name for g in self.groups])}")
        return 0

    def state(self, group: int, value: object) -> int:
        if group not in self._states:
            self._states[group] = _spellings(self.groups[group], self._missing)
        state = MISSING if value is None else self._states[group].get(folded(value))
        if state is None:
            own = self.groups[group]
            cause = f"state {value!r:.60} is not one of group {own.name!r}: {some(own.state_names)}"
            if folded(value).isdecimal() and _numbered_from_zero(own):
                cause += f"; numbers count from 0, so the last is {own.size - 1}"
            if self._binned:
                cause += f". {_UNBINNED}"
            raise ValueError(cause)
        return state

    def renaming(self, old: int, new: int) -> Array:
        """(S,): for each state of one group, the other's state of that name, or MISSING."""
        numbers = {folded(name): state for state, name in enumerate(self.groups[new].state_names)}
        states = np.full(self._width, MISSING, np.int16)
        states[: self.groups[old].size] = [
            numbers.get(folded(name), MISSING) for name in self.groups[old].state_names
        ]
        return states

    def names(self, group: Array, states: Array) -> list[str | None]:
        """Of each arm's state, or None where that is MISSING."""
        names = np.array([name for own in self.groups for name in (None, *own.state_names)], object)
        firsts = np.cumsum([1, *(own.size + 1 for own in self.groups)])
        return list(names[firsts[group] + states].tolist())

    def measurement_warnings(self, spellings: Iterable[tuple[int, object]]) -> list[str]:
        """A small measurement that was not binned passes for a state's number."""
        by_number = (group for group, value in spellings if folded(value).isdecimal())
        if not (self._binned and any(_numbered_from_zero(self.groups[group]) for group in by_number)):
            return []
        return [f"numbers were read as states, counting from 0. {_UNBINNED}; names are safe everywhere"]

    def numbering_warnings(self, spellings: Iterable[tuple[int, object]]) -> list[str]:
        """`spellings` are the pairs of group and state that were given. People often count from 1."""
        given: dict[int, set[str]] = {}
        for group, value in spellings:
            if self.state(group, value) != MISSING:
                given.setdefault(group, set()).add(folded(value))
        warnings = []
        for group, texts in given.items():
            own = self.groups[group]
            if (
                "1" in texts
                and "0" not in texts
                and all(map(str.isdecimal, texts))
                and _numbered_from_zero(own)
            ):
                reading = some([f"{n} as state {own.state_names[n]!r}" for n in sorted(map(int, texts))])
                warnings.append(
                    f"no state of group {own.name!r} is given as 0. Numbers count from 0, which reads "
                    f"{reading}; if yours count from 1, give names or subtract 1"
                )
        return warnings


def _numbered_from_zero(group: Group) -> bool:
    return isinstance(group.states, int) or not any(folded(name).isdecimal() for name in group.states)


def _spellings(group: Group, missing: Iterable[str]) -> dict[str, int]:
    """Names win over blanks. Positions from 0 count too, unless a name is a number."""
    names = {folded(name): state for state, name in enumerate(group.state_names)}
    positions = {} if any(map(str.isdecimal, names)) else {str(state): state for state in range(group.size)}
    blank = next((state for state, name in enumerate(group.state_names) if is_blank_state(name)), MISSING)
    codes = dict.fromkeys(map(folded, missing), MISSING)
    return dict.fromkeys(BLANKS, MISSING) | positions | names | codes | {"": blank}
