"""The relaxation with costs and several budgets."""

import numpy as np
import pytest
from support import ROOT
from support.costs import bound_by_highs, optimal_gain, unlike_arms

import rb_distributed as rb
from rb_distributed.problem.benchmarks import two_process

MIXED = ROOT / "tests" / "released" / "5" / "problem.toml"


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_that_of_highs_and_no_policy_exceeds_it(seed):
    problem = unlike_arms(3, states=3, budgets=1 + seed % 3, seed=seed, by_state=seed % 2)
    bound = rb.analyse(problem).relaxation_bound
    assert bound == pytest.approx(bound_by_highs(problem), rel=1e-8)
    assert optimal_gain(problem) <= bound + 1e-8


def test_groups_with_other_actions_and_a_quota():
    problem = rb.load_problem(MIXED)
    assert rb.analyse(problem).relaxation_bound == pytest.approx(bound_by_highs(problem))


def test_two_process_has_the_published_bound():
    assert rb.analyse(two_process(48, 0)).relaxation_bound / 48 == pytest.approx(0.765957, abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e9])
def test_a_price_is_what_one_more_unit_would_earn(unit):
    problem = unlike_arms(20, budgets=2, by_state=True)
    gains = [
        bound_by_highs(problem, problem.budgets + 1e-4 * own) - bound_by_highs(problem) for own in np.eye(2)
    ]
    (group,) = problem.group
    costs = {name: {word: unit * cost for word, cost in own.items()} for name, own in group.costs.items()}
    scaled = problem.changed(budget=dict.fromkeys(costs, 20 * unit), group=[dict(group) | {"costs": costs}])
    found = rb.analyse(scaled).budgets
    assert [1e-4 * unit * each.price for each in found] == pytest.approx(gains, rel=1e-3)
    assert [each.used for each in found] == pytest.approx([20 * unit] * 2)


def test_a_budget_that_is_left_over_is_worth_nothing(cli):
    ample = rb.load_problem(MIXED).changed(budget={"hours": 100, "quota": 1})
    hours, _ = rb.analyse(ample).budgets
    assert hours.price == 0
    assert hours.used < 10
    shown = cli("index", MIXED).out
    assert "of 3.5 hours used a step" in shown
    assert "rebuild" in shown
