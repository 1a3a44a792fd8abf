"""The duals that prices minimise, against the primal programmes as HiGHS solves them."""

import numpy as np
import pytest
from support.linear_programmes import finite_programme, relaxation

from rb_distributed.algorithm.planning.prices.planner import Models, Planner
from rb_distributed.algorithm.planning.prices.search import Market
from rb_distributed.algorithm.planning.prices.sums import Sums

SMOOTHING = 1e-3
DISCOUNT = 0.9999
CASES = [(seed, 2 + seed % 2, 1 + seed // 4, seed % 4 == 0) for seed in range(8)]


class Arms:
    """Random ones, a few of each kind. Each one's highest reward is 0, as the planner counts it."""

    def __init__(self, seed, actions, budgets):
        random = np.random.default_rng(seed)
        kinds, size = random.integers(2, 22), random.integers(2, 6)
        transitions = random.dirichlet(np.full(size, 0.5), (kinds, actions, size))
        rewards = random.random((kinds, actions, size))
        rewards -= rewards.max(axis=(1, 2), keepdims=True)
        costs = random.uniform(0.5, 1, (kinds, budgets, actions, size))
        costs[:, :, 0] = 0
        own = np.arange(kinds * actions).reshape(kinds, actions)
        matrices = transitions.reshape(-1, size, size)
        models = Models(matrices, own, rewards, costs, np.ones(rewards.shape, bool), np.ones(kinds))
        kind = np.repeat(np.arange(kinds), 3)
        self.count = len(kind)
        self.states = random.integers(size, size=self.count).astype(np.int16)
        self.planner = Planner(models, DISCOUNT, 1.0, SMOOTHING)
        self.cases, _ = self.planner.cases(kind, self.states, np.ones(self.count, np.int64))
        self.last_values = np.zeros((kinds, size))
        self.each = transitions[kind], rewards[kind], costs[kind]
        self.budgets = np.full(budgets, 0.2 * self.count)

    def long_run(self, prices):
        return Sums.of([self.planner.long_run(prices, self.cases)[0]], len(prices))

    def ahead(self, prices):
        by_step = prices.reshape(-1, len(self.budgets))
        return Sums.of([self.planner.ahead(by_step, self.cases, self.last_values)[0]], len(prices))


def least_dual(ask, budgets, exactly):
    found = Market(ask, budgets, -np.inf if exactly else 0.0, 1e-3).search(np.zeros(len(budgets)), 0.01, 1000)
    assert found.miss <= 1e-3
    return found.dual


@pytest.mark.parametrize(("seed", "actions", "budgets", "exactly"), CASES)
def test_the_clearing_prices_give_the_relaxation(seed, actions, budgets, exactly):
    arms = Arms(seed, actions, budgets)
    excess = least_dual(arms.long_run, arms.budgets, exactly) - relaxation(*arms.each, arms.budgets, exactly)
    assert -2 * (1 - DISCOUNT) < excess / arms.count < SMOOTHING * np.log(actions)


@pytest.mark.parametrize(("seed", "actions", "budgets", "exactly"), CASES)
def test_the_prices_ahead_give_the_finite_programme(seed, actions, budgets, exactly):
    arms = Arms(seed, actions, budgets)
    steps = 6
    discounted = np.outer(DISCOUNT ** np.arange(steps), arms.budgets).ravel()
    optimum = finite_programme(*arms.each, arms.states, arms.budgets, exactly, steps, DISCOUNT)
    excess = least_dual(arms.ahead, discounted, exactly) - optimum
    assert 0 <= excess / arms.count / steps < SMOOTHING * np.log(actions)


@pytest.mark.parametrize(("plan", "steps"), [("long_run", 1), ("ahead", 4)])
def test_spending_and_curvature_are_the_derivatives_of_the_value(plan, steps):
    ask = getattr(Arms(1, 3, 2), plan)
    prices = np.full(2 * steps, 0.1)
    sums = ask(prices)
    nudged = [(ask(prices - nudge), ask(prices + nudge)) for nudge in 1e-5 * np.eye(len(prices))]
    spending = [(below.value - above.value) / 2e-5 for below, above in nudged]
    curvature = np.array([(below.spending - above.spending) / 2e-5 for below, above in nudged])
    assert sums.curvature.max() > 0.5
    np.testing.assert_allclose(sums.spending, spending, atol=1e-3)
    np.testing.assert_allclose(sums.curvature, curvature[np.triu_indices(len(prices))], rtol=1e-2, atol=0.005)
