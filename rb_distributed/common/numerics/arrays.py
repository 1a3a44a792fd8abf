"""The one array type, and how arrays are handed to kernels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

MISSING = -1
"""In an array of states, actions or groups, stands for one that is not given."""


def read_only(array: Array) -> Array:
    """Ray delivers arrays read-only. Making them so everywhere lets one compiled kernel serve all."""
    view = np.require(array, requirements=("C", "A")).view()
    view.flags.writeable = False
    return view


def fill_from(saved: Mapping[str, Array], arrays: Mapping[str, Array]) -> None:
    """Copy each saved array into the start of the one with its name."""
    for name, array in arrays.items():
        if name in saved:
            values = saved[name]
            array[: len(values)] = values


def interleave(parts: Sequence[Array]) -> Array:
    """The blocks' arrays as one, in the order of the arms."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
    for number, part in enumerate(parts):
        whole[number :: len(parts)] = part
    return whole


def keep_freed_memory() -> None:
    """Until glibc has seen a large block freed, it gives each batch's memory back, and faults it in again."""
    np.empty(2**24, np.uint8)
