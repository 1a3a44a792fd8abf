"""Runs with several actions, costs and budgets. test_combinations.py has their layouts and resuming."""

import json
from functools import partial

import numpy as np
import pytest
from support import ROOT
from support.costs import bound_by_highs, tally, unlike_arms
from support.kills import kill_an_arm_before_the_second
from support.simulators import Chain

import rb_distributed as rb
from rb_distributed.common.reports.rows import read_table

PUMPS = rb.load_problem(ROOT / "examples" / "pumps.toml")
MIXED = rb.load_problem(ROOT / "tests" / "released" / "5" / "problem.toml")
TWO_PROCESS = rb.environment("two-process", 48)
run = partial(rb.run, engine="local")


def late_share(result, bound):
    return result.curves.reward[result.horizon // 2 :].mean() / bound


@pytest.mark.parametrize("policy", ["lp-index", "id", "lookahead(steps=5)"])
@pytest.mark.parametrize("problem", [TWO_PROCESS, PUMPS, MIXED], ids=["two-process", "pumps", "mixed"])
def test_a_plain_tally_confirms_the_reward_and_every_budget(problem, policy):
    result = run(problem, policy=policy, horizon=80, record=True)
    earned, spent = tally(problem, result.record)
    np.testing.assert_allclose(earned, result.curves.reward)
    assert (spent <= problem.budgets).all()
    assert [each.used for each in result.budgets] == pytest.approx(spent.mean(axis=0))
    assert set(result.record.actions.ravel()) == {0, 1, 2}


@pytest.mark.parametrize(
    ("problem", "known", "learned"),
    [(TWO_PROCESS, 0.985, 0.97), (unlike_arms(100), 0.985, 0.97), (unlike_arms(100, budgets=2), 0.975, 0.96)],
    ids=["two-process", "one budget", "two budgets"],
)
def test_the_default_policy_comes_near_the_bound(problem, known, learned):
    result = run(problem, horizon=900)
    assert (result.policy, result.doubling) == ("lp-index", "none")
    assert result.relaxation_bound == pytest.approx(bound_by_highs(problem))
    assert result.curves.oracle_reward[450:].mean() >= known * result.relaxation_bound
    assert late_share(result, result.relaxation_bound) >= learned


def test_the_unit_of_the_costs_changes_no_decision():
    def in_units_of(unit):
        groups = [dict(group) | {"costs": {"cheap": unit, "dear": 2 * unit}} for group in TWO_PROCESS.group]
        return run(TWO_PROCESS.changed(budget=24 * unit, group=groups), horizon=50)

    plain, scaled = in_units_of(1), in_units_of(1000)
    assert scaled.decisions_digest == plain.decisions_digest
    assert 1000 * scaled.budgets[0].price == pytest.approx(plain.budgets[0].price)


def test_two_actions_at_a_cost_of_one_are_the_paper_s_problem():
    problem = rb.load_problem(ROOT / "examples" / "machines.toml")
    costed = problem.changed(group=[dict(group) | {"costs": {"active": 1}} for group in problem.group])
    plain, result = (run(own, horizon=100, record=True) for own in (problem, costed))
    assert (result.policy, result.decisions_digest) == ("whittle", plain.decisions_digest)
    assert result.communication == plain.communication
    assert result.budgets[0].used == pytest.approx(result.record.actions.sum() / 100)


def test_a_stale_report_reserves_the_greatest_cost():
    """The state changes at every step, so a report that is a step old always understates or overstates."""
    flip = [[0, 1], [1, 0]]
    moves = {"passive": flip, "active": flip}
    group = rb.Group(
        count=9, states=2, rewards={"active": [1, 1]}, transitions=moves, costs={"active": [1, 3]}
    )
    problem = rb.Problem(budget=6, group=[group])
    late, prompt = (
        run(problem, learner="myopic", horizon=20, record=True, network=network).record.actions.sum(axis=1)
        for network in (rb.Network(delay=1), rb.Network(bits=30))
    )
    assert late[1:].tolist() == [2] * 19
    assert prompt.tolist() == [6, 2] * 10


def test_myopic_takes_the_best_step_and_random_play_every_action():
    group = {"count": 4, "states": 1, "actions": ["rest", "call", "visit"], "costs": {"call": 1, "visit": 2}}
    group |= {"rewards": {"call": [1], "visit": [3]}, "transitions": dict.fromkeys(group["actions"], "reset")}
    problem = rb.Problem(budget=5, group=[group])
    assert run(problem, learner="myopic", horizon=10).reward == 70
    actions = run(problem, learner="random", horizon=500, record=True).record.actions
    assert (actions.sum(axis=1) >= 4).all()
    assert min((actions == action).mean(axis=0).min() for action in range(3)) > 0.1


def test_all_actions_are_learned_saved_and_shown(tmp_path, cli):
    result = run(MIXED, horizon=300, record=True, out=tmp_path / "run")
    record, learned = result.record, result.learned()
    counts = np.zeros(learned.counts.shape, int)
    np.add.at(counts, (np.arange(5), record.actions, record.states, record.next_states), 1)
    np.testing.assert_array_equal(learned.counts, counts)
    assert not learned.transitions[3:, 2].any()  # which the taps lack
    assert (record.indices[:, 3:, 1] == -np.inf).all()
    assert (learned.indices[:3, 1, 1] > learned.indices[:3, 1, 0]).all()  # a dry well is best rebuilt

    loaded = rb.load_result(tmp_path / "run", problem=MIXED)
    assert loaded.summary() == json.loads(json.dumps(result.summary()))
    assert loaded.actions == ["leave / passive", "service / active", "rebuild"]
    np.testing.assert_array_equal(loaded.record.actions, record.actions)
    well, *_, tap = read_table(tmp_path / "run" / "indices.csv")
    assert well.state_1_action_2 == pytest.approx(learned.indices[0, 1, 1])
    assert tap.state_1_action_2 is None
    assert "arm (dark: rebuild)" in [axes.get_ylabel() for axes in loaded.plot().axes]

    shown = cli("run", "--env", "two-process", "--arms", 48, "--budget", 20.5, "--engine", "local").out
    assert "of 20.5 used a step; one more would earn" in shown


def test_a_resumed_run_sees_another_cost_or_doubling_rule(tmp_path):
    run(MIXED, horizon=5, out=tmp_path)
    with pytest.raises(rb.InputError, match="doubling"):
        run(MIXED, horizon=9, out=tmp_path, resume=True, doubling="global")
    wells, taps = MIXED.group
    dearer = dict(wells) | {"costs": {"hours": {"service": 1, "rebuild": 2}}}
    with pytest.raises(rb.InputError, match="costs"):
        run(MIXED.changed(group=[dearer, taps]), horizon=9, out=tmp_path, resume=True)
    assert run(MIXED, horizon=9, out=tmp_path, resume=True, policy="lp-index").resilience.resumed_from == 5


@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_rewards_of_all_actions_are_learned_from_simulators(prior):
    (group,) = PUMPS.group
    pay = {"leave": [10, 6, 0], "service": [9, 5, -1], "overhaul": [7, 3, -3]}
    truth = PUMPS.changed(group=[dict(group) | {"rewards": pay}])
    problem = PUMPS.changed(group=[dict(group) | {"rewards": "learned"}])
    result = run(problem, simulator=partial(Chain, truth, noise=1), horizon=400, prior=prior, record=True)
    assert late_share(result, bound_by_highs(truth)) > 0.9
    np.testing.assert_allclose(np.median(result.learned().rewards, axis=0)[:, 1], [6, 5, 3], atol=0.7)
    assert (tally(truth, result.record)[1] <= truth.budgets).all()
    assert result.budgets[0].price > 0


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    "options",
    [
        {"transport": "ray", "policy": "id"},
        {"policy": "lookahead(steps=4)"},
        {"doubling": "global"},
        {"shards": 2},
    ],
)
def test_on_ray_a_killed_actor_changes_no_decision(options, monkeypatch):
    kill_an_arm_before_the_second("snapshot", monkeypatch)
    on_ray = rb.run(PUMPS, horizon=60, actors=2, checkpoint_seconds=1e-9, record=True, **options)
    here = run(PUMPS, horizon=60, **options)
    assert len(on_ray.resilience.failures) == 1
    assert (on_ray.decisions_digest, on_ray.budgets) == (here.decisions_digest, here.budgets)
    assert (tally(PUMPS, on_ray.record)[1] <= PUMPS.budgets).all()


def test_analyse_gives_the_policy_s_bids_and_prices():
    analysis = rb.analyse(unlike_arms(50, budgets=2), policy="lp-index")
    assert analysis.policy.price == pytest.approx([each.price for each in analysis.budgets], rel=0.1)
    oracle = run(unlike_arms(50, budgets=2), learner="oracle", horizon=2000)
    np.testing.assert_allclose(oracle.learned().indices[0], analysis.policy.bids["arms"])


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        (
            {},
            {"policy": "whittle"},
            "policy: whittle needs two actions at a cost of 1.*use lp-index, id, look",
        ),
        ({}, {"learner": "qwi"}, "learner: qwi needs two actions.*use tsde"),
        ({}, {"protocol": "top-m"}, "protocol: top-m needs two actions.*use gather$"),
        ({"cooldown": 1}, {}, "costs: .* the problem has rules"),
        ({"observed": "on-action"}, {}, "costs: .* observed on action"),
        ({}, {"shards": 4}, "too small a share of the budget to pay for 'overhaul'"),
    ],
)
def test_what_cannot_be_supported_is_refused(changes, options, cause):
    with pytest.raises(rb.InputError, match=cause):
        run(PUMPS.changed(**changes), **options)


def test_the_studies_take_them(tmp_path):
    options = {"horizon": 30, "paths": 2, "engine": "local"}
    regret = rb.study_regret(PUMPS, arms=[20, 40], out=tmp_path / "regret", **options)
    assert {row.learner for row in regret.rows} >= {"tsde", "random"}
    network = rb.study_network(
        PUMPS, delay=1, loss=(), bits=(), capacity=(), out=tmp_path / "links", **options
    )
    assert {row.protocol for row in network.rows} == {"gather", "taking turns"}
    tradeoff = rb.study_tradeoff(PUMPS, shards=2, out=tmp_path / "tradeoff", **options)
    assert {row.protocol for row in tradeoff.rows} == {"gather", "shards"}
