"""What a block needs of the world that its arms live in. There are `matrices.py` and `simulators/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.algorithm.selection.tables import Tables
from rb_distributed.algorithm.worlds.points import Points
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.model import Problem


class Played(NamedTuple):
    """L steps of k arms, and whether the last of them doubled a count."""

    actions: Array  # (L, k)
    successors: Array  # (L, k)
    points: Points
    doubled: bool


class World(Saved, ABC):
    """It is made by the driver and sent to its block, so anything heavy should wait until `start`.

    So that the layout changes nothing, an arm's luck must follow from the seed, its number and the step. What
    it saves is restored after `start`. The side that plays saves it, so a world that saves anything resumes
    under `episode` only if it began under it.
    """

    point_digits: ClassVar[int] = 2
    earned: Array | None = None  # each arm's reward in the last step, (k,), unless the problem's table has it
    restarts: Array | None = None  # the states from which arms go on, if the last step cut any arm's path off

    @abstractmethod
    def start(self) -> Array:
        """The arms' first states, (k,) int16."""

    @abstractmethod
    def step(self, step: int, states: Array, actions: Array) -> tuple[Array, int]:
        """The arms' next states, and their summed reward in points."""

    def play(self, tables: Tables, selector: Selector, step: int, budgets: Array, states: Array) -> Played:
        """Follow `tables` for one step. A world that can may go on, a step per budget, until a doubling."""
        actions = selector.select(tables.indices(states), int(budgets[0]), step)
        successors, points = self.step(step, states, actions)
        doubled = tables.note_step(states, actions)
        return Played(actions[None], successors[None], Points.of_step(points, self.point_digits), doubled)

    def close(self) -> None:
        """Give back what `start` took."""


WorldMaker = Callable[[Problem, Arms, int], World]
"""Makes the world of some of a problem's arms, for a seed."""
