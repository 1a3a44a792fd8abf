"""What a snapshot holds of an object. Its class names that once, and saving and restoring follow."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from rb_distributed.common.numerics.arrays import Array, fill_from


class Saved:
    """`saved` names the attributes that change during a run, beyond those that a base class names.

    Each is a number, an array, a mapping of arrays, another such object, or None. A block's arrays have a row
    for each arm, so that a snapshot can be split anew.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for name, value in self._saved_attributes():
            if isinstance(value, Saved):
                arrays |= value.arrays()
            elif isinstance(value, Mapping):
                arrays |= value
            else:
                arrays[name] = np.asarray(value)
        return arrays

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """What is not among them stays as it is, as do the rows of arms that have joined since."""
        for name, value in self._saved_attributes():
            if isinstance(value, Saved):
                value.restore(arrays)
            elif isinstance(value, Mapping):
                fill_from(arrays, value)
            elif isinstance(value, np.ndarray):
                fill_from(arrays, {name: value})
            elif name in arrays:
                setattr(self, name, arrays[name].item())

    def _saved_attributes(self) -> Iterator[tuple[str, Any]]:
        for kind in reversed(type(self).__mro__):
            for name in vars(kind).get("saved", ()):
                if (value := getattr(self, name)) is not None:
                    yield name, value
