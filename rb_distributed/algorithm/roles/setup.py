"""What each side is told before the first step.

Of K blocks, block b holds the arms b, b + K, b + 2K, …, and arms that join later extend the blocks at
their ends. Only shards are dealt otherwise, so what also serves them asks `dealing`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import Observation
from rb_distributed.algorithm.selection.purse import Purse
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.algorithm.worlds.world import World
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.features import Features
from rb_distributed.problem.rules import Rules, interval_of


@dataclass(frozen=True)
class Setup:
    """One side's share of a Plan."""

    method: Method
    observation: Observation
    horizon: int
    dealing: Dealing
    shards: int  # the coordinators that share the budget
    actors: int  # which hold the blocks in turn
    budget: int  # in arms, or 0 where it is not a number of them
    budgets: Array  # (B,)
    has_costs: bool  # that the problem gives, whose use is then reported
    at_most: bool
    rules: Rules
    reward_unit: float  # of a point
    arms: Arms
    world: World | None  # only for a side that simulates
    features: Mapping[int, Features]  # by group, for the coordinator alone
    runs_users_code: bool = False  # a learner or simulators, whose work is unknown
    records: bool = False  # the blocks note what their arms do

    @property
    def blocks(self) -> int:
        return self.dealing.blocks

    @property
    def interval(self) -> int:
        """The periods between an arm's turns, if all take turns."""
        return interval_of(self.arms.total, self.budget)

    @property
    def usual_action(self) -> bool:
        """The commoner of the two, which an arm takes unless it is told otherwise."""
        return 2 * self.budget > self.arms.total

    def learner(self) -> Learner:
        """Of these arms' indices."""
        return self.observation.learner(self.method.kind, self.arms, self.method.seed)

    def selector(self, budget: int) -> Selector:
        """Among these simulated arms, whose numbers are their ids, for this usual budget."""
        selector = Selector(self.arms.numbers, self.at_most, self.method.seed)
        if any(self.rules):
            control = self.rules.controls(self.method.seed, self.arms.numbers.tolist())
            selector.rota = Rota.of(self.rules, budget, control)
        if not self.arms.counts_arms:
            selector.purse = Purse(self.arms, self.budgets, self.method.seed, self.shards)
        return selector
