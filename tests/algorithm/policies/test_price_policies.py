"""What the policies by prices earn, send and refuse. test_combinations.py holds them to one digest."""

import json

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.runs.hints import hint_for

POLICIES = "lp-index", "id", "lookahead(steps=10)"
THREE_STATES = rb.environment("three-states", 1000)


def run(problem, horizon=100, **options):
    return rb.run(problem, horizon=horizon, **{"engine": "local", **options})


def over_the_bound(result):
    return result.curves.reward[result.horizon // 2 :].mean() / result.relaxation_bound


@pytest.mark.parametrize(("name", "bound_per_arm"), [("three-states", 0.1238), ("conveyor", 0.012917)])
def test_the_hard_problems_have_their_published_bounds(name, bound_per_arm):
    bound = rb.analyse(rb.environment(name, 100)).relaxation_bound
    assert bound == pytest.approx(100 * bound_per_arm, rel=1e-4)


def test_where_the_whittle_policy_falls_short_the_hint_names_one_that_does_not():
    whittle = run(THREE_STATES, 400, learner="oracle")
    assert over_the_bound(whittle) < 0.93
    assert "--policy lookahead" in hint_for(whittle)
    ahead = run(THREE_STATES, 400, learner="oracle", policy="lookahead(steps=10)")
    assert over_the_bound(ahead) > 0.985
    assert (ahead.regret, ahead.warnings) == (0, [])
    assert "--policy" not in (hint_for(ahead) or "")


@pytest.mark.parametrize("name", ["circulant", "restart", "maintenance"])
def test_no_policy_is_hinted_where_whittles_does_well(name):
    assert "--policy" not in (hint_for(run(rb.environment(name, 200), 400, learner="oracle")) or "")


@pytest.mark.parametrize("learner", ["tsde", "optimistic", "posterior-mean"])
def test_the_conveyor_is_learned_with_the_pooled_prior(learner):
    result = run(rb.environment("conveyor", 400), 1500, policy="id", learner=learner, prior="pooled")
    assert over_the_bound(result) > 0.8
    assert (result.policy, result.doubling, result.episodes_by_trigger["doubling"]) == ("id", "none", 0)


def test_the_doubling_rule_can_be_asked_for():
    result = run(rb.environment("circulant", 10), policy="lp-index", doubling="global")
    assert result.episodes_by_trigger["doubling"] > 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("unit", "offset"), [(1e6, 0), (1e-7, 0), (3, -1000)])
def test_the_unit_and_offset_of_rewards_change_no_decision(policy, unit, offset):
    problem = rb.environment("mentoring", 20)
    (group,) = problem.group
    passive, active = unit * group.reward_table() + offset
    moved = problem.changed(group=[dict(group) | {"rewards": {"passive": passive, "active": active}}])
    assert run(moved, 30, policy=policy).decisions_digest == run(problem, 30, policy=policy).decisions_digest


@pytest.mark.parametrize("policy", ["lp-index", "lookahead(steps=10)"])
def test_a_penalty_that_is_avoided_blurs_nothing(policy):
    def earned(penalty):
        rewards = {"passive": [-1, 0, 0, 1], "active": [-1, 0, 0, 1 - penalty]}
        problem = rb.environment("circulant", 200)
        changed = problem.changed(group=[dict(problem.group[0]) | {"rewards": rewards}])
        return np.median(run(changed, 200, learner="oracle", policy=policy).curves.reward)

    assert earned(1e7) == pytest.approx(earned(1), rel=0.05)


@pytest.mark.parametrize("policy", POLICIES)
def test_both_budget_rules_hold(policy):
    """Acting pays in one state of two, where about half of the arms are."""
    even = np.full((2, 2), 0.5)
    group = rb.Group(
        count=40, states=2, rewards={"active": [-1, 1]}, transitions={"passive": even, "active": even}
    )
    options = {"learner": "oracle", "policy": policy, "record": True}
    exactly = run(rb.Problem(budget=35, group=[group]), **options).record
    assert (exactly.actions.sum(axis=1) == 35).all()
    at_most = run(rb.Problem(budget=35, budget_rule="at-most", group=[group]), **options).record
    np.testing.assert_array_equal(at_most.actions, at_most.states == 1)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("discount", "invests"), [(0.4, False), (0.9, True)])
def test_a_discount_is_heeded(policy, discount, invests):
    """Acting costs 1 now, and earns 2 a step later."""
    transitions = {"passive": "reset", "active": [[0, 1], [0, 1]]}
    group = rb.Group(
        count=4, states=2, rewards={"passive": [0, 2], "active": [-1, 1]}, transitions=transitions
    )
    problem = rb.Problem(budget=4, budget_rule="at-most", discount=discount, group=[group])
    assert (run(problem, 10, learner="oracle", policy=policy, record=True).record.actions == invests).all()


def test_prices_that_cannot_settle_do_no_harm():
    problem = rb.environment("age-of-information", 40)
    whittle = run(problem, 200, learner="oracle")
    hurried = run(problem, 200, learner="oracle", policy="lookahead(rounds=3)")
    assert hurried.reward - hurried.random_reward > 0.97 * (whittle.reward - whittle.random_reward)


def test_under_id_an_arm_sends_one_bit_or_nothing_and_the_prices_are_metered():
    result = run(rb.environment("three-states", 80), policy="id", actors=2, record=True)
    links = result.communication
    kinds = {kind.kind: kind for kind in links.by_kind}
    rounds = kinds["Quote"].messages // 2
    requests = int(result.record.indices.sum())
    assert kinds["Requests"].payload_bytes == kinds["Requests"].messages * (25 + 40 // 8)
    assert (links.broadcasts, links.commands) == (rounds, 80 * 100)
    assert links.reports == requests + 80 * rounds
    assert links.bits == requests + links.commands + 64 * rounds * (2 + 80 * 3)
    assert links.round_trips == 1 + 100 + rounds + result.episodes


def test_looking_ahead_takes_no_more_rounds_than_it_is_given():
    traffic = run(rb.environment("conveyor", 50), policy="lookahead(rounds=3)").communication.by_kind
    (ahead,) = (kind for kind in traffic if kind.kind == "QuoteAhead")
    assert 100 < ahead.messages <= 100 * (3 + 1)  # the best prices are quoted again, unless they came last


def test_a_baseline_plays_as_ever_and_meets_the_oracle_of_the_policy():
    problem = rb.environment("three-states", 50)
    random = run(problem, learner="random", policy="id")
    assert random.decisions_digest == run(problem, learner="random").decisions_digest
    assert random.oracle_reward == pytest.approx(run(problem, learner="oracle", policy="id").reward)


def test_the_policy_is_part_of_a_folders_identity(tmp_path):
    problem = rb.environment("circulant", 5)
    run(problem, 5, policy="lookahead( rounds=20, steps=3 )", out=tmp_path)
    assert rb.load_result(tmp_path).policy == "lookahead(steps=3)"
    with pytest.raises(rb.InputError, match="policy was"):
        run(problem, 9, policy="lookahead(steps=4)", out=tmp_path, resume=True)


def test_an_analysis_gives_the_price_the_bids_and_the_gain():
    """One more unit of budget earns the price. The state that is split between the actions bids just that."""
    analysis = rb.analyse(THREE_STATES, policy="id")
    marginal = rb.analyse(THREE_STATES.changed(budget=401)).relaxation_bound - analysis.relaxation_bound
    assert analysis.policy.price == pytest.approx(marginal, abs=2e-3)
    assert analysis.policy.bids["arms"][1] == pytest.approx(marginal, abs=2e-3)
    assert analysis.policy.gain / analysis.relaxation_bound == pytest.approx(0.988, abs=0.005)
    assert rb.analyse(THREE_STATES).policy is None


def test_the_command_line_takes_a_policy(cli):
    flags = "--env", "conveyor", "--engine", "local", "--horizon", 20, "--policy", "lp-index"
    assert "against the policy lp-index of the true model" in cli("run", *flags).out
    assert json.loads(cli("run", *flags, "--json").out)["policy"] == "lp-index"
    assert "its clearing price" in cli("index", "examples/machines.toml", "--policy", "lp-index").out


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"policy": "best"}, "policy: must be one of whittle, lp-index, id, lookahead"),
        ({"policy": "whittle(steps=3)"}, "only lp-index, id and lookahead take settings"),
        ({"policy": "lookahead(steps=0)"}, "lookahead: steps"),
        ({"policy": "lookahead(steps=2.5)"}, "lookahead: steps"),
        ({"policy": "id(steps=3)"}, "id: unknown key 'steps'"),
        ({"policy": "id", "learner": "qwi"}, "id needs a model from each arm, but qwi gives it none"),
        ({"policy": "id", "learner": "optimal-tsde"}, "needs a model from each arm"),
        ({"policy": "id", "learner": lambda belief: belief.rewards[:, 1]}, "needs a model from each arm"),
        (
            {"policy": "id", "protocol": "top-m"},
            "top-m needs an index from each arm, but id has none; use gather",
        ),
        ({"policy": "id", "network": rb.Network(loss=0.1)}, "needs an index from each arm"),
        ({"policy": "lp-index", "protocol": "episode"}, "the learner's own index tables"),
        ({"policy": "lp-index", "problem": THREE_STATES.changed(observed="on-action")}, "every arm's state"),
    ],
)
def test_what_cannot_be_supported_is_refused_with_the_reason(options, reason):
    with pytest.raises(rb.InputError, match=reason):
        run(**{"problem": rb.environment("circulant", 3), **options})


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(("policy", "transport"), [("id", "ray"), ("lookahead(steps=5)", "sockets")])
def test_ray_decides_as_one_process_does(policy, transport):
    problem = rb.environment("maintenance", 20)
    on_ray = run(problem, 30, policy=policy, engine="ray", actors=2, transport=transport)
    here = run(problem, 30, policy=policy, actors=2)
    assert (on_ray.decisions_digest, on_ray.communication) == (here.decisions_digest, here.communication)
