"""Actions, costs and budgets as a problem gives them."""

import pickle

import numpy as np
import pytest
from support import ROOT

import rb_distributed as rb
from rb_distributed.problem.arrays import arms_of, simulated_groups
from rb_distributed.problem.fingerprint import fingerprint

PUMPS = ROOT / "examples" / "pumps.toml"
BUDGET = "budget = { hours = 30, parts = 9 }"
SERVICE = "costs.hours.service = 2"
PLAIN = {"name": "plain", "count": 2, "states": 2, "rewards": [0, 1]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (SERVICE, "costs.hours.service = -2", "costs: hours.service: is -2, but a cost cannot be negative"),
        ("[4, 4, 6]", "[4, -4, 6]", "hours.overhaul: entry [1] is -4"),
        ("[4, 4, 6]", "[4, nan, 6]", "entry [1] is nan"),
        ("[4, 4, 6]", "[4, 6]", "costs.hours.overhaul has shape (2,), but must be one number"),
        (SERVICE, "", "the cost of 'service' is missing"),
        (
            SERVICE,
            f"{SERVICE}\ncosts.parts.leave = 1",
            "costs.parts.leave: must be 0, since the first action",
        ),
        (
            SERVICE,
            "costs.hours.servise = 2",
            "costs.hours: unknown action 'servise'; did you mean 'service'?",
        ),
        (SERVICE, "costs.hour.service = 2", "group[0].costs: unknown budget 'hour'; did you mean 'hours'?"),
        (SERVICE, "costs.service = 2", "service: names no budget, as the others do"),
        (
            "parts = 9",
            "parts = 2.5",
            "'overhaul' always costs more than the budget of 30 hours and 2.5 parts",
        ),
        ("parts = 9", "parts = -1", "budget: parts: should be greater than or equal to 0"),
        ("parts = 9", "parts = inf", "budget: parts: should be 0 or from"),
        ("parts = 9", "parts = 9, oil = 1", "budget.oil: no group has a cost in it"),
        ("parts = 9", ", ".join(f"b{n} = 1" for n in range(8)), "must name from 1 to 8 budgets, got 9"),
        (BUDGET, "budget = 30", "unknown budget 'hours', since budget is one number"),
        (BUDGET, f'{BUDGET}\nbudget_rule = "exactly"', '"exactly" needs two actions at a cost of 1'),
        ('["overhaul"]', '["active"]', "known: unknown action 'active'; use leave, service, overhaul"),
        (
            "transitions.leave",
            "transitions.passive",
            "group[0].transitions: unknown key 'passive'; use leave",
        ),
        ('"leave", "service", ', "", "actions: must list from 2 to 16 names, got 1"),
        ('"service", ', '"Leave", ', "actions: two have the same name"),
        ('"reset"', '"same"', "transitions.overhaul: only the active one of two actions"),
    ],
)
def test_mistakes_are_named_with_their_place(tmp_path, old, new, message):
    assert old in PUMPS.read_text()
    (tmp_path / "p.toml").write_text(PUMPS.read_text().replace(old, new, 1))
    with pytest.raises(rb.InputError) as refusal:
        rb.load_problem(tmp_path / "p.toml")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("budget", "groups", "message"),
    [
        (1.5, [PLAIN], "whole number of arms, since no group has costs"),
        ({"hours": 1}, [PLAIN], "whole number of arms, since no group has costs"),
        ({"hours": 1}, [PLAIN | {"costs": {"active": 1}}], "as in costs.hours.active"),
        (3, [PLAIN | {"name": "dear", "costs": {"active": 2}}, PLAIN], r"group\[1\].costs: are missing"),
        (1, [PLAIN | {"actions": ["a", "b", "c"]}], "the cost of 'b' is missing"),
        (3, [PLAIN | {"costs": {"active": [9, 1]}, "final": 1}], "could never be taken"),
    ],
)
def test_what_is_left_open_is_refused(budget, groups, message):
    with pytest.raises(rb.InputError, match=message):
        rb.Problem(budget=budget, group=groups)


def test_only_two_actions_at_unit_cost_count_arms():
    def problem(cost, **keys):
        return rb.Problem(budget=2, group=[PLAIN | {"costs": {"active": cost}}], **keys)

    assert (problem(1).counts_arms, problem(1).at_most) == (True, True)
    assert not problem(1, budget_rule="exactly").at_most
    assert (problem([1, 2]).counts_arms, problem([1, 2]).at_most) == (False, True)


def test_groups_differ_in_actions_states_and_budgets():
    own = np.array([[1.0, 2], [3, 4]])
    quota = PLAIN | {"costs": {"hours": {"active": own}, "quota": {"active": 1}}, "final": 1}
    pumps = rb.load_problem(PUMPS)
    problem = pumps.changed(budget=pumps.budget | {"quota": 1}, group=[*pumps.group, quota])
    arms = arms_of(problem, np.array([0, 41]), simulated_groups(problem))
    pump, plain = arms.costs[arms.cost_rows]
    assert pump[:, :, 2].tolist() == [[0, 2, 6], [0, 0, 3], [0, 0, 0]]
    assert plain[:, 1].tolist() == [[3, 4, 0], [0, 0, 0], [1, 1, 0]]
    assert arms.allowed[0].all()
    assert arms.allowed[1].tolist() == [[1, 1, 0], [1, 0, 0], [0, 0, 0]]


def test_a_problem_survives_its_dump_and_a_pickle_and_shows_a_changed_cost():
    problem = rb.load_problem(PUMPS)
    assert rb.Problem.model_validate_json(problem.model_dump_json()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert repr(problem) == "<Problem: 40 arms in 1 group, budget 30 hours and 9 parts>"
    (group,) = problem.group
    dearer = problem.changed(group=[dict(group) | {"costs": group.costs | {"parts": {"overhaul": 4}}}])
    assert dearer != problem
    assert fingerprint(dearer)["costs_sha256"] != fingerprint(problem)["costs_sha256"]


def test_the_live_scheduler_refuses_them(tmp_path):
    with pytest.raises(rb.InputError, match="actions: are for simulations, since the live scheduler"):
        rb.Scheduler.create(tmp_path / "store.db", PUMPS)


def test_a_number_replaces_the_only_named_budget_but_not_several():
    group = {"count": 4, "states": 2, "rewards": [1, 0], "costs": {"euros": {"active": 2}}}
    assert rb.Problem(budget={"euros": 5}, group=[group]).changed(budget=7).budget == {"euros": 7}
    several = group | {"costs": {"euros": {"active": 2}, "hours": {"active": 1}}}
    with pytest.raises(rb.InputError, match="budget: one number cannot stand for euros, hours"):
        rb.Problem(budget={"euros": 5, "hours": 2}, group=[several]).changed(budget=7)
