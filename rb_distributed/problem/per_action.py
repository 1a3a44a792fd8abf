"""A group's actions, and the values that it gives by their names."""

from collections.abc import Generator, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from pydantic import RootModel

from rb_distributed import limits
from rb_distributed.common.checking import are_equal, unknown_name
from rb_distributed.common.text import folded

T = TypeVar("T")


class PerAction(RootModel[dict[str, T | None]], Generic[T], frozen=True):
    """A value or None for each action, in the group's order. It is indexed by an action's number."""

    def __getitem__(self, action: int) -> T | None:
        return list(self.root.values())[action]

    def __iter__(self) -> Generator[tuple[str, T | None], None, None]:
        yield from self.root.items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PerAction) and are_equal(self.root, other.root)

    def __hash__(self) -> int:
        return hash(frozenset(self.root))

    @property
    def passive(self) -> T | None:
        return self[0]

    @property
    def active(self) -> T | None:
        return self[1]


def as_actions(value: object) -> tuple[str, ...]:
    if isinstance(value, set | frozenset):
        raise ValueError("is a set, which has no order; give a list")
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        raise ValueError(f"must be a list of names, got {value!r:.40}")
    names = tuple(value)
    if not 2 <= len(names) <= limits.MAX_ACTIONS:
        raise ValueError(f"must list from 2 to {limits.MAX_ACTIONS} names, got {len(names):,}")
    check_names(names)
    return tuple(map(str, names))


def check_names(names: Sequence[object]) -> None:
    """Those of actions or of budgets."""
    for name in names:
        if not (isinstance(name, str) and name.strip() and len(name) <= limits.MAX_NAME_LENGTH):
            raise ValueError(f"a name must be 1 to {limits.MAX_NAME_LENGTH} characters, got {name!r:.40}")
    if len(set(map(folded, names))) < len(names):
        raise ValueError("two have the same name, apart from case and spaces")


def for_each_action(actions: Sequence[str], named: Mapping[str, T]) -> dict[str, T | None]:
    """In the actions' order, and with None for those that are left out."""
    for key, value in named.items():
        if key not in actions and value is not None:
            raise ValueError(unknown_name("key", key, actions))
    return {word: named.get(word) for word in actions}
