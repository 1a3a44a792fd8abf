"""`whittle_indices` for arrays from outside: any shape of batch, and errors that name the place."""

import contextlib
from collections.abc import Callable
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from rb_distributed.algorithm.planning.whittle import LARGEST_IN_LANES, Indices, MalformedError, batch_indices
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.numbers import as_distributions, as_rewards


def whittle_indices(transitions: ArrayLike, rewards: ArrayLike, discount: float = 1.0) -> Indices:
    """The Whittle indices of one arm or a batch; for rested arms, their Gittins indices.

    transitions: (..., 2, S, S), passive then active, each row summing to 1.
    rewards: (..., 2, S). The leading axes of the two broadcast.
    discount: in (0, 1], where 1 means average reward.
    """
    if not 0 < discount <= 1:
        raise InputError(f"discount: must be above 0 and at most 1, got {discount}")
    # Clean arrays are checked inside the kernel. Only the others pay for checks that name the place.
    if _is_plain(transitions) and _is_plain(rewards) and 0 < transitions.shape[-1] <= LARGEST_IN_LANES:
        with contextlib.suppress(MalformedError):
            return _shaped_indices(transitions, rewards, float(discount))
    transitions = _checked("transitions", transitions, as_distributions)
    return _shaped_indices(transitions, _checked("rewards", rewards, as_rewards), float(discount))


def _is_plain(value: object) -> TypeGuard[Array]:
    return type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray and value.ndim > 0


def _checked(name: str, value: object, check: Callable[[object], Array]) -> Array:
    try:
        return np.require(check(value), requirements=("C", "W"))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _shaped_indices(transitions: Array, rewards: Array, discount: float) -> Indices:
    size = transitions.shape[-1]
    if transitions.shape[-3:] != (2, size, size):
        raise InputError(f"transitions: has shape {transitions.shape}, not (..., 2, S, S)")
    if rewards.shape[-2:] != (2, size):
        raise InputError(f"rewards: has shape {rewards.shape}, not (..., 2, {size})")
    batch = transitions.shape[:-3]
    if batch != rewards.shape[:-2]:
        try:
            batch = np.broadcast_shapes(batch, rewards.shape[:-2])
        except ValueError:
            raise InputError(f"rewards: shape {rewards.shape} does not fit {transitions.shape}") from None
        transitions = np.require(
            np.broadcast_to(transitions, (*batch, 2, size, size)), requirements=("C", "W")
        )
        rewards = np.require(np.broadcast_to(rewards, (*batch, 2, size)), requirements=("C", "W"))
    flat = batch_indices(transitions.reshape(-1, 2, size, size), rewards.reshape(-1, 2, size), discount)
    return Indices(
        flat.indices.reshape(*batch, size),
        flat.indexable.reshape(batch)[()],
        flat.multichain.reshape(batch)[()],
    )
