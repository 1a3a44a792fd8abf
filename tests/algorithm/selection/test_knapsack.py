"""Selection with costs, against brute force and against HiGHS."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import eye_array, kron, vstack

import rb_distributed as rb
from rb_distributed.algorithm.selection.purse import Purse
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.problem.arrays import arms_of, simulated_groups


def purse_of(costs, budgets, numbers=slice(None), shards=1):
    """`costs` are (B, A - 1, n) or (B, A - 1, n, S)."""
    costs = np.asarray(costs, float)
    costs = costs.reshape(*costs.shape[:3], -1)
    _, others, count, size = costs.shape
    actions = [f"a{a}" for a in range(others + 1)]
    tables = {f"b{b}": dict(zip(actions[1:], own, strict=True)) for b, own in enumerate(costs)}
    group = rb.Group(count=count, states=size, actions=actions, rewards={}, costs=tables)
    problem = rb.Problem(budget=dict.fromkeys(tables, 1e30), group=[group])
    arms = arms_of(problem, np.arange(count)[numbers], simulated_groups(problem))
    return Purse(arms, np.array(budgets, float), 0, shards)


def totals(table, actions):
    """`table` is (..., A - 1, n), and `actions` are (..., n)."""
    padded = np.insert(table, 0, 0, axis=-2)
    return padded[..., actions.astype(int), np.arange(table.shape[-1])].sum(axis=-1)


def drawn_knapsack(random, count, others, budgets):
    kind = random.integers(3)
    costs = random.integers(0, 6, (budgets, others, count)) * 1.0
    if kind == 0:
        costs = random.uniform(0, 5, costs.shape)
    bids = random.normal(1, 1, (others, count))
    if kind == 1:  # every choice is nearly as good for its cost, which is the hard case
        bids = costs.mean(axis=0) + random.choice([0, 0.1])
    bids[random.random(bids.shape) < 0.1] = -np.inf
    return bids, costs, np.floor(random.uniform(0.1, 0.7, budgets) * 2.5 * count)


@pytest.mark.parametrize("budgets", [1, 2, 3, 8])
def test_it_is_within_the_largest_bid_of_brute_force(budgets):
    random = np.random.default_rng(budgets)
    for step in range(150):
        count, others = random.integers(1, 7), random.integers(1, 4)
        bids, costs, most = drawn_knapsack(random, count, others, budgets)
        every = np.array(list(itertools.product(range(others + 1), repeat=count)))
        best = totals(bids, every)[(totals(costs, every) <= most[:, None]).all(axis=0)].max()
        actions = purse_of(costs, most).select(bids.T, None, step)
        assert (totals(costs, actions) <= most).all()
        assert totals(bids, actions) >= best - bids.max(initial=0)


@pytest.mark.parametrize(("budgets", "kinds"), list(itertools.product([1, 2, 8], [3, 600])))
def test_many_arms_come_within_a_bid_for_each_budget_of_the_linear_programme(budgets, kinds):
    random = np.random.default_rng(kinds)
    for step in range(3):
        bids, costs, most = drawn_knapsack(random, kinds, 3, budgets)
        bids, costs = (np.tile(own, 600 // kinds) for own in (bids.clip(min=-1), costs))
        most = (most + 1) * 600 // kinds // 2
        limits = vstack([costs.reshape(budgets, -1), kron(np.ones((1, 3)), eye_array(600))])
        best = -linprog(-bids.ravel(), A_ub=limits, b_ub=np.r_[most, np.ones(600)]).fun
        actions = purse_of(costs, most).select(bids.T, None, step)
        assert (totals(costs, actions) <= most).all()
        assert totals(bids, actions) >= best - budgets * bids.max()


@pytest.mark.parametrize(
    ("cost", "budget", "fitting"),
    [
        (0.1, 0.3, 3),
        (0.1, 0.29999999999999, 2),
        (1 / 3, 1, 3),
        (0.07, 70, 1000),
        (0.1 + 0.2, 0.9, 2),
        (1e-9, 0, 0),
    ],
)
def test_costs_count_as_they_were_written(cost, budget, fitting):
    purse = purse_of(np.full((1, 1, 1200), cost), [budget])
    assert purse.select(np.ones((1200, 1)), None, 1).sum() == fitting


def test_no_sum_of_cents_is_above_the_budget():
    random = np.random.default_rng(0)
    cents = random.integers(1, 100, (1, 2, 50))
    for budget in range(1, 400, 7):
        actions = purse_of(cents / 100, [budget / 100]).select(cents[0].T * 1.0, None, budget)
        assert Decimal(int(totals(cents, actions)[0])) / 100 <= Decimal(str(budget / 100))


def test_arms_that_bid_alike_are_chosen_alike():
    purse = purse_of(np.full((1, 1, 10), 2), [7])
    chosen = np.array([purse.select(np.ones((10, 1)), None, step) for step in range(2000)])
    assert (chosen.sum(axis=1) == 3).all()
    np.testing.assert_allclose(chosen.mean(axis=0), 0.3, atol=0.04)


def test_an_unknown_state_reserves_the_greatest_cost():
    purse = purse_of(np.tile([1, 3], (1, 1, 6, 1)), [6])
    assert purse.select(np.ones((6, 1)), np.zeros(6, np.int16), 1).sum() == 6
    assert purse.select(np.ones((6, 1)), np.full(6, MISSING, np.int16), 1).sum() == 2


def test_shards_share_out_all_that_their_costs_can_use():
    purses = [
        purse_of(np.full((1, 1, 30), 0.2), [1.5], slice(shard, None, 3), shards=3) for shard in range(3)
    ]
    acting = np.array([[own.select(np.ones(10), None, step).sum() for own in purses] for step in range(3)])
    assert acting.sum(axis=0).tolist() == acting.sum(axis=1).tolist() == [7, 7, 7]


def test_requests_are_granted_in_order_while_they_fit():
    purse = purse_of(np.tile([[1], [3]], (1, 1, 4)), [4.5])
    assert purse.grant(np.array([1, 1, 2, 2]), np.arange(4)[::-1].copy(), None, 1).tolist() == [0, 1, 0, 2]


def test_nothing_is_bought_that_gains_nothing():
    assert not purse_of([[[0, 1, 1]]], [3]).select(np.array([[0.0], [-1], [0]]), None, 1).any()
