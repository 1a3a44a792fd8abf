"""Values that say by their labels what they are: dictionaries by action, and frames and series by state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rb_distributed.common.text import folded
from rb_distributed.problem.state_names import spelled_alike, state_name

ACTIONS = ("passive", "active")  # unless a group names its own
BY_ACTION = 'give them by action, as {"passive": ..., "active": ...}'


def by_action(value: Any, actions: Sequence[str] = ACTIONS) -> Mapping[str, Any] | None:
    """A dictionary as it is, and a frame whose columns or rows are the actions as one. Otherwise None."""
    if isinstance(value, Mapping):
        return value
    by_spelling = {folded(word): word for word in actions}
    for axis, names in _labels(value).items():
        if hasattr(value, "columns") and set(names) <= set(by_spelling):
            frame = value if axis == -1 else value.T
            return {by_spelling[folded(name)]: frame[name] for name in frame.columns}
    return None


def in_order_of(states: Sequence[str], value: Any) -> Any:
    """`value`, but where a frame or a series is labelled by the states in another order, in theirs.

    A table that pandas has counted or pivoted goes by the alphabet, and would otherwise pass for another.
    """
    if isinstance(value, Mapping) and first_labels(value):
        return {key: in_order_of(states, part) for key, part in value.items()}
    if isinstance(value, list | tuple) and first_labels(value):
        return [in_order_of(states, part) for part in value]
    labels = _labels(value)
    for axis, names in labels.items():
        orders = list(map(spelled_alike, states)), labels.get(-2, names)  # failing those, its own rows
        wanted = next((order for order in orders if sorted(order) == sorted(names)), names)
        if names != wanted and len(set(names)) == len(names):
            position = {name: place for place, name in enumerate(names)}
            value = np.take(np.asarray(value), [position[name] for name in wanted], axis)
    return value


def first_labels(value: Any, depth: int = 4) -> list[str]:
    """Those of the rows, or else the columns, of the first frame or series in `value` that has any."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if not isinstance(value, list | tuple):
        return next(iter(_labels(value).values()), [])
    if not depth or not value or np.isscalar(value[0]):
        return []
    return next(filter(None, (first_labels(part, depth - 1) for part in value)), [])


def _labels(value: Any) -> dict[int, list[str]]:
    """By axis, counted from the last. The numbers that pandas puts where there are no labels are left out."""
    axes = getattr(value, "axes", None) or [getattr(value, "columns", ())]
    return {
        axis: [spelled_alike(state_name(label) or "") for label in labels]
        for axis, labels in enumerate(axes, start=-len(axes))
        if len(labels) and type(labels).__name__ != "RangeIndex"
    }
