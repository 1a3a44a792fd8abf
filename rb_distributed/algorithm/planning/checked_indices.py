"""`whittle_indices` for arrays from outside: any shape of batch, and errors that name the place."""

import contextlib
from collections.abc import Mapping
from numbers import Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from rb_distributed.algorithm.planning.whittle import LARGEST_IN_LANES, Indices, MalformedError, batch_indices
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.axes import as_arms

PerAction = Mapping[str, ArrayLike] | ArrayLike


def whittle_indices(transitions: PerAction, rewards: PerAction, discount: float = 1.0) -> Indices:
    """The Whittle indices of one arm or a batch; for rested arms, their Gittins indices.

    transitions: {"passive": (..., S, S), "active": (..., S, S)}, each row summing to 1. Or one array
        (..., 2, S, S), by action, state and next state, with passive first.
    rewards: {"passive": (..., S), "active": (..., S)}, or one array (..., 2, S). The leading axes broadcast
        with those of the transitions. (S,) serves both actions, as does (arms, S) for more than two arms.
    discount: in (0, 1], where 1 means average reward.

    >>> moves = {"passive": [[0.8, 0.2], [0, 1]], "active": [[1, 0], [1, 0]]}
    >>> rb.whittle_indices(moves, rewards=[1, 0]).indices.round(2).tolist()
    [0.2, 5.0]
    """
    if not (isinstance(discount, float | Real) and 0 < float(discount) <= 1):
        raise InputError(f"discount: must be above 0 and at most 1, got {discount!r:.40}")
    # Clean arrays are checked inside the kernel. Only the others pay for checks that name the place.
    if _is_plain(transitions) and _is_plain(rewards) and _suit_the_kernel(transitions.shape, rewards.shape):
        with contextlib.suppress(MalformedError):
            return _shaped_indices(transitions, rewards, float(discount))
    try:
        moves, earnings = (np.require(own, requirements=("C", "W")) for own in as_arms(transitions, rewards))
    except ValueError as error:
        raise InputError(str(error)) from None
    return _shaped_indices(moves, earnings, float(discount))


def _is_plain(value: object) -> TypeGuard[Array]:
    return type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray and value.ndim > 0


def _suit_the_kernel(transitions: tuple[int, ...], rewards: tuple[int, ...]) -> bool:
    size = transitions[-1]
    has_axes = transitions[-3:] == (2, size, size) and rewards[-2:] == (2, size)
    return has_axes and len(rewards) < len(transitions) and 0 < size <= LARGEST_IN_LANES


def _shaped_indices(transitions: Array, rewards: Array, discount: float) -> Indices:
    size = transitions.shape[-1]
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
