"""How much of each budget is used, and what it is worth."""

from dataclasses import dataclass

from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.engines.snapshot import Snapshot
from rb_distributed.problem.costs import UNNAMED
from rb_distributed.problem.model import Problem


@dataclass(frozen=True)
class BudgetUse:
    """`used` is the mean over the steps. `price` is what one more unit would earn a step, if it is known."""

    name: str
    amount: float
    used: float
    price: float | None

    def __str__(self) -> str:
        unit = "" if self.name == UNNAMED else f" {self.name}"
        worth = "" if self.price is None else f"; one more would earn {self.price:,.4g}"
        return f"{self.used:,.6g} of {self.amount:,.12g}{unit} used a step{worth}"


def budget_uses(problem: Problem, used: Array, prices: Array | None) -> list[BudgetUse]:
    known = [None] * len(used) if prices is None else prices.tolist()
    return list(map(BudgetUse, problem.budget_names, problem.budgets.tolist(), used.tolist(), known))


def uses_in_run(plan: Simulation, snapshot: Snapshot, true_prices: Array | None) -> list[BudgetUse]:
    """None unless the problem has costs. Failing the true model's prices, the policy's last ones serve."""
    if not plan.problem.has_costs:
        return []
    spent = snapshot.of_arms("spent")
    assert spent is not None
    prices = true_prices
    if prices is None and (terms := snapshot.of_arms("terms")) is not None:
        prices = (terms[:, :1] * terms[:, 1:]).mean(axis=0) / plan.all_arms().cost_scales
    return budget_uses(plan.problem, spent.sum(axis=0) / plan.horizon, prices)
