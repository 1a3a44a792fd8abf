"""Arrays that a function of the user's keeps for each arm from call to call, and that snapshots hold."""

import ast
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array, fill_from
from rb_distributed.errors import InputError

Shape = int | Sequence[int]


class Memory(Saved):
    """Of `count` arms. `owner` is the function's role, which keeps its arrays apart from another's.

    An array is made when it is first asked for, so one block may have an array that another lacks. It is
    known by its name and its shape, as arms with other numbers of states ask for other shapes.
    """

    def __init__(self, owner: str, count: int) -> None:
        self.owner = owner
        self._count = count
        self._prefix = f"memory of {owner} "
        self._arrays: dict[str, Array] = {}

    def lend(self, positions: Array) -> "Loan":
        return Loan(self, positions)

    def whole(self, name: str, shape: tuple[int, ...]) -> Array:
        key = self._prefix + ascii((name, shape))
        if key not in self._arrays:
            self._arrays[key] = np.zeros((self._count, *shape))
        return self._arrays[key]

    def arrays(self) -> dict[str, Array]:
        return dict(self._arrays)

    def restore(self, arrays: Mapping[str, Array]) -> None:
        for key in arrays:
            if key.startswith(self._prefix):
                self.whole(*ast.literal_eval(key.removeprefix(self._prefix)))
        fill_from(arrays, self._arrays)


class Loan:
    """The rows of some arms, for one call. What the call writes to them lasts once they are given back."""

    def __init__(self, memory: Memory, positions: Array) -> None:
        self._memory = memory
        self._positions = positions
        self._rows: dict[tuple[str, tuple[int, ...]], Array] = {}

    def rows(self, name: str, shape: Shape) -> Array:
        axes = _axes(shape)
        if not isinstance(name, str) or axes is None:
            raise InputError(
                f"{self._memory.owner}: memory takes a name and the shape of one arm's part, such as "
                f"memory('visits', (2, 3)), got {name!r:.40} and {shape!r:.40}"
            )
        key = str(name), axes
        if key not in self._rows:
            self._rows[key] = self._memory.whole(*key)[self._positions]
        return self._rows[key]

    def give_back(self) -> None:
        for key, rows in self._rows.items():
            self._memory.whole(*key)[self._positions] = rows


def _axes(shape: Shape) -> tuple[int, ...] | None:
    """None for what is no shape."""
    try:
        axes = tuple(map(operator.index, shape if isinstance(shape, Sequence) else [shape]))
    except TypeError:
        return None
    return axes if min(axes, default=0) >= 0 else None
