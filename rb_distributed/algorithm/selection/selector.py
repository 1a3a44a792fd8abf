"""From indices to actions. Simulations, shards, Gymnasium and the live scheduler all select through this."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.purse import Purse
from rb_distributed.algorithm.selection.ranking import best_first, highest
from rb_distributed.algorithm.selection.rota import Rota, note_actions, note_selection
from rb_distributed.algorithm.selection.rules import choose
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel


@dataclass
class Selector(Saved):
    """Takes the highest indices among the arms `numbers`, under the rules if it has their `rota`.

    Where actions have costs, the indices are bids, and its `purse` chooses by them.
    """

    saved = ("clocks",)

    numbers: Array
    at_most: bool  # no index of zero or less is taken
    seed: int
    rota: Rota | None = None
    purse: Purse | None = None

    def __post_init__(self) -> None:
        self.numbers = read_only(self.numbers)

    def select(
        self, indices: Array, budget: int, step: int, among: Array | None = None, states: Array | None = None
    ) -> Array:
        """The actions of a simulation's step. The rules' clocks move on.

        Without rules, the indices may be those of only some arms, whose numbers are `among`. The `states`
        matter only to costs that go by them.
        """
        if self.purse:
            return self.purse.select(indices, states, step)
        numbers = self.numbers if among is None else among
        return select(self.rota, indices, numbers, budget, self.at_most, self.seed, step)

    def rank(self, indices: Array, among: Array, budget: int, step: int) -> tuple[Array, int]:
        """Those arms in the order in which they would be taken without rules, and how many would be."""
        own = indices[among]
        worthwhile = int(np.count_nonzero(own > 0)) if self.at_most else len(among)
        return among[best_first(own, among, self.seed, step)], min(budget, worthwhile)

    def propose(self, indices: Array, eligible: Array, budget: int, step: int) -> tuple[Array, Array, int]:
        """As `choose`, for a programme with rules. Its clocks move on when it is known what was done."""
        assert self.rota
        return choose(self.rota, indices, self.numbers, eligible, budget, self.at_most, self.seed, step)

    @property
    def clocks(self) -> dict[str, Array]:
        return self.rota.arrays() if self.rota else {}


@kernel
def select(
    rota: Rota | None, indices: Array, arms: Array, budget: int, at_most: bool, seed: int, step: int
) -> Array:
    """`Selector.select`, for kernels. An arm is eligible until it ends, and is acted on if selected."""
    if rota is None:  # settled when compiling, so that a problem without rules pays nothing
        return highest(indices, arms, budget, at_most, seed, step)
    living = indices > -np.inf
    chosen = choose(rota, indices, arms, living, budget, at_most, seed, step)[0]
    note_selection(rota, chosen, living)
    note_actions(rota, chosen)
    return chosen
