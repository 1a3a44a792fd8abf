"""Transitions and rewards of known arms, brought to the shapes (..., 2, S, S) and (..., 2, S).

Each function raises ValueError with the place and the cause.
"""

from collections.abc import Callable

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.labels import ACTIONS, BY_ACTION, by_action, first_labels, in_order_of
from rb_distributed.problem.numbers import as_distributions, as_numbers, as_rewards


def as_arms(transitions: object, rewards: object) -> tuple[Array, Array]:
    """From arrays or dictionaries by action. The leading axes of the results are yet to be broadcast."""
    given = [by_action(value) or value for value in (transitions, rewards)]
    transitions, rewards = in_order_of(first_labels(given), given)
    moves = _transitions(transitions)
    return moves, _rewards(rewards, moves)


def _check_transitions(shape: tuple[int, ...]) -> None:
    if shape[-3:] != (2, *shape[-1:] * 2):
        raise ValueError(f"transitions: has shape {shape}, not (..., 2, S, S){_other_order(shape)}")


def _other_order(shape: tuple[int, ...]) -> str:
    """What to add to a complaint about a shape that other libraries use."""
    match shape[-3:]:
        case (first, 2, last) if first == last:
            return f". That fits the order (state, action, next state); {BY_ACTION}"
        case (first, second, 2) if first == second:
            return f". That fits the order (state, next state, action); {BY_ACTION}"
    return ""


def _with_action_axis(rewards: Array, batch: tuple[int, ...], size: int) -> Array:
    """Rewards (..., 2, S) stay as they are. One row, or one for each arm, serves both actions."""
    shape = rewards.shape
    if shape[-2:] == (2, size):
        if size > 1 and len(shape) - 2 > len(batch) and shape[-3] == size:
            raise ValueError(
                f"rewards: shape {shape} may go by the next state too, or be a batch of {size} arms. Give "
                "the mean reward of each action and state, or for a batch give transitions[None]"
            )
        return rewards
    if shape == (*batch, size) and batch[-1:] == (size,):
        raise ValueError(f"rewards: with as many arms as states, shape {shape} is ambiguous; {BY_ACTION}")
    if shape in ((size,), (*batch, size)):
        return np.stack([rewards, rewards], axis=-2)
    hint = f". That fits the order (state, action); {BY_ACTION}" if shape[-2:] == (size, 2) else ""
    if shape[-3:] == (2, size, size):
        hint = (
            ". That fits the order (action, state, next state); give the mean reward of each action and state"
        )
    raise ValueError(f"rewards: has shape {shape}, not (..., 2, {size}){hint}")


def _transitions(value: object) -> Array:
    named = _parts("transitions", value, as_distributions)
    if named is None:
        transitions = _checked("transitions", value, as_numbers)
        _check_transitions(transitions.shape)
        return _checked("transitions", transitions, as_distributions)
    for word in ACTIONS:
        if word not in named:
            raise ValueError(f"transitions.{word}: is missing")
        if named[word].shape[-2:] != named["passive"].shape[-1:] * 2:
            raise ValueError(f"transitions.{word}: has shape {named[word].shape}, not (..., S, S)")
    return _stacked("transitions", named, axis=-3)


def _rewards(value: object, transitions: Array) -> Array:
    size = transitions.shape[-1]
    named = _parts("rewards", value, as_rewards)
    if named is None:
        rewards = _checked("rewards", value, as_rewards)
    else:
        for word, own in named.items():
            if own.shape[-1:] != (size,):
                raise ValueError(f"rewards.{word}: has shape {own.shape}, not (..., {size})")
        rewards = _stacked("rewards", dict.fromkeys(ACTIONS, np.zeros(size)) | named, axis=-2)
    return _with_action_axis(rewards, transitions.shape[:-3], size)


def _parts(name: str, value: object, check: Callable[[object], Array]) -> dict[str, Array] | None:
    if (named := by_action(value)) is None:
        return None
    if unknown := [key for key in named if key not in ACTIONS]:
        raise ValueError(f"{name}: unknown key {unknown[0]!r:.40}; use passive, active")
    return {word: _checked(f"{name}.{word}", own, check) for word, own in named.items()}


def _stacked(name: str, named: dict[str, Array], axis: int) -> Array:
    passive, active = named["passive"], named["active"]
    try:
        return np.stack(np.broadcast_arrays(passive, active), axis)
    except ValueError:
        raise ValueError(f"{name}: passive has shape {passive.shape}, but active {active.shape}") from None


def _checked(name: str, value: object, check: Callable[[object], Array]) -> Array:
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
