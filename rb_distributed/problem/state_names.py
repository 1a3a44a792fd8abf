"""The name of a state that is given as a number, a member of an Enum, or a tuple such as (queue, mode)."""

import ast
from collections.abc import Collection, Iterable
from contextlib import suppress
from enum import Enum
from typing import TypeGuard

import numpy as np

from rb_distributed.common.cells import cell_text
from rb_distributed.common.text import folded


def state_name(state: object) -> str | None:
    """None for what cannot name a state. A member of an IntEnum or StrEnum is named by its value."""
    if isinstance(state, str):
        return str.__str__(state)
    if isinstance(state, bool | np.bool_):
        return None
    if isinstance(state, int | float | np.number):
        return str(state.value if isinstance(state, Enum) else state)
    if isinstance(state, Enum):
        return state.name
    if is_compound(state):
        return _in_brackets(state)
    return None


def is_compound(state: object) -> TypeGuard[Iterable[object]]:
    return isinstance(state, tuple | list) or (isinstance(state, np.ndarray) and state.ndim > 0)


def _in_brackets(parts: object) -> str:
    if is_compound(parts):
        return f"({', '.join(map(_in_brackets, parts))})"
    if isinstance(parts, str | Enum):
        return repr(state_name(parts))
    return cell_text(parts)


def spelled_alike(name: str) -> str:
    """One spelling for all that mean a state, such as "Good" and "good", or "(0,1)" and "(0.0, 1.0)"."""
    if name.startswith(("(", "[")):
        with suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            name = state_name(ast.literal_eval(name)) or name
    return folded(name)


def spelling_among(state: object, spellings: Collection[object]) -> str | None:
    """Which of these names, all `spelled_alike`, a state has. A member goes by name, or else by value."""
    if isinstance(state, Enum) and not isinstance(state, str) and folded(state.name) in spellings:
        return folded(state.name)
    if isinstance(state, Enum) and not isinstance(state, str | int):
        # Unless every value is a state, they may just count the members, and from 1.
        are_states = all(spelling_among(member.value, spellings) for member in type(state))
        return spelling_among(state.value, spellings) if are_states else None
    name = state_name(state)
    spelling = None if name is None else folded(name)
    return spelling if spelling in spellings else None
