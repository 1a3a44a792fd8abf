"""Problems and options drawn together. Whatever is said to change no decision must change none."""

from functools import partial

import numpy as np
import pytest
from forgetting import forgetful
from support.costs import tally
from support.simulators import Chain

import rb_distributed as rb
from rb_distributed.algorithm.compatibility import Choices
from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.traits import Trait

HORIZON = 60
RIVALS = "wiql", "wiql(q_rate=0.5,discount=0.9,exploration=0.3)", "qwi(q_rate=0.3,period=2,exploration=0.3)"


def with_rising_urge(report):
    urge = report.memory("urge")
    urge += report.uniform()
    speaks = (urge > 3) | report.acted_since | (report.index > np.maximum(report.last_sent, report.announced))
    urge[speaks] = 0
    return speaks


def highest_on_average(heard):
    total = heard.memory("total")
    total += np.where(np.isfinite(heard.index), heard.index, 0)
    return total.max() / heard.step


OWN_PROTOCOL = rb.Reporting(
    speaks=with_rising_urge,
    ranks=lambda heard: heard.index + 0.1 * heard.age - heard.acted_since,
    announces=highest_on_average,
)


def one_of(random, *choices):
    return choices[random.integers(len(choices))]


def drawn_group(random, name, observed):
    count = int(random.integers(4, 14))
    size = int(random.integers(2, 5))
    shape = one_of(random, (size,), (count, size))
    transitions = {word: random.dirichlet(np.ones(size), shape) for word in ("passive", "active")}
    group = {"known": one_of(random, [], ["active"], ["passive"]), "prior": one_of(random, 1, 0.3)}
    if random.random() < 0.5:
        group["final"] = [size - 1]
        for matrices in transitions.values():  # so that arms end one after the other, all through the run
            matrices[..., -1] = 0.03 * matrices[..., :-1].sum(axis=-1)
            matrices /= matrices.sum(axis=-1, keepdims=True)
    if observed == "on-action" and random.random() < 0.3:
        transitions["active"] = "same"
        group["known"] = ["active"]
    if random.random() < 0.2:
        group["features"] = {"age": random.random(count).tolist()}
    rewards = {"passive": random.normal(size=size), "active": random.normal(size=size)}
    return rb.Group(name=name, count=count, states=size, rewards=rewards, transitions=transitions, **group)


def drawn_run(seed):
    """A problem, and the options that change its decisions."""
    random = np.random.default_rng(seed)
    observed = one_of(random, "always", "always", "irregularly", "on-action")
    groups = [drawn_group(random, str(g), observed) for g in range(random.integers(1, 4))]
    arms = sum(group.count for group in groups)
    shards = one_of(random, 1, 1, 2, 3)
    budget = shards * int(random.integers(1, max(arms // shards // 2, 1) + 1))
    rules = {
        "cooldown": one_of(random, 0, 0, 1),
        "max_wait": one_of(random, None, -(-arms // budget) + int(random.integers(1, 3))),
        "control_share": one_of(random, 0.0, 0.0, 0.2),
        "budget_rule": one_of(random, "exactly", "at-most"),
    }
    learners = [
        name
        for name, kind in LEARNERS.items()
        if kind.policy != "optimal-tsde"
        and (kind.on_action if observed == "on-action" else Trait.FIXED_TABLES in kind.gives or shards == 1)
    ]
    options = {
        "seed": seed,
        "learner": one_of(random, "tsde", one_of(random, *learners)),
        "doubling": one_of(random, "global", "local", "none"),
        "prior": one_of(random, "independent", "pooled"),
        "shards": shards,
    }
    return rb.Problem(budget=budget, observed=observed, group=groups, **rules), options


def with_own_models(seed, problem, learns_rewards):
    """Its first group, and perhaps others, get candidates or learn their rewards, or both."""
    random = np.random.default_rng([seed, 2])
    groups = []
    for g, group in enumerate(problem.group):
        fields = dict(group)
        if learns_rewards and (g == 0 or random.random() < 0.5):
            fields["rewards"] = "learned"
        if (g == 0 and not learns_rewards) or random.random() < 0.5:
            unknown = [word for word in group.actions if word not in group.known]
            shape = random.integers(1, 6), group.size
            stacks = {word: random.dirichlet(np.ones(group.size), shape) for word in unknown}
            for stack in stacks.values():  # so that some candidates are ruled out, and at times all
                stack *= stack > 0.15
                stack /= stack.sum(axis=-1, keepdims=True)
            fields |= {"prior": {}, "candidates": one_of(random, stacks, {unknown[0]: stacks[unknown[0]]})}
        groups.append(fields)
    return problem.changed(observed="always", group=groups)


def drawn_links(seed, problem):
    """A network, and a protocol that can run over it."""
    random = np.random.default_rng([seed, 1])
    loss = one_of(random, 0, 0.3, random.uniform(0, 0.6, problem.arms))
    network = rb.Network(
        delay=one_of(random, 0, 1, 3, random.integers(one_of(random, 0, 2), 5, problem.arms)),
        loss=loss,
        jitter=one_of(random, 0, 0.7),
        outage=one_of(random, None, 3) if np.any(loss) else None,
        command_loss=0 if any(problem.rules) else one_of(random, 0, 0.2),
        capacity=one_of(random, None, problem.arms // 3),
        bits=one_of(random, None, 3),
        slots=one_of(random, None, None, problem.arms),
    )
    return {
        "network": network,
        "protocol": one_of(random, "gather", "literal", "threshold", "threshold", OWN_PROTOCOL),
    }


def drawn_layouts(problem, options):
    """Options that change none: each protocol that serves, on some number of blocks."""
    random = np.random.default_rng(options["seed"])
    if options["shards"] > 1:
        return [{"actors": actors} for actors in range(1, options["shards"] + 1)]
    method = Method(**{name: options[name] for name in ("learner", "policy") if name in options})
    choices = Choices(problem, method, protocol_of("gather"), rb.Network(), "simulator" in options)
    protocols = [name for name, other in choices.alternatives("protocol") if not other.unmet_needs()]
    return [{"protocol": name, "actors": one_of(random, 2, 3, "per-arm")} for name in protocols]


def outcome(result):
    learned = result.learned().indices.tobytes()
    return result.decisions_digest, result.reward, result.episodes_by_trigger, result.samples, learned


def outcome_and_counts(result):
    links = result.communication
    return *outcome(result), links.reports, links.commands, links.broadcasts, links.lost, links.bits


def recorded(result):
    """The whole record, once it is seen to agree with the rest of the result."""
    record = result.record
    if record is None:
        return None
    causes = np.zeros(result.horizon, np.uint8)
    np.maximum.at(causes, record.episodes["step"] - 1, list(map(TRIGGERS.index, record.episodes["cause"])))
    np.testing.assert_array_equal(causes, result.curves.trigger)
    if result.episodes and result.learner != "oracle":
        (mean,) = record.posterior(1, result.horizon + 1).mean()
        size = mean.shape[-1]
        learned = result.learned().transitions[1, :, :size, :size]
        has_action = learned.any(axis=(1, 2))
        assert has_action[:2].all()
        np.testing.assert_array_equal(mean[has_action], learned[has_action])
    columns = (
        record.states,
        record.actions,
        record.next_states,
        record.indices,
        record.doubled,
        record.rewards,
    )
    return [None if column is None else column.tobytes() for column in (*columns, record.episodes)]


def check_one_outcome(problem, options, layouts, outcome_of, folder):
    seed = options["seed"]

    def run(horizon=HORIZON, record=seed % 5 < 3, **more):
        return rb.run(problem, horizon=horizon, engine="local", record=record, **options, **more)

    expected = outcome_of(run(record=False))
    results = [run(**layout) for layout in layouts]
    record = recorded(results[0])
    for layout, result in zip(layouts, results, strict=True):
        assert (outcome_of(result), recorded(result)) == (expected, record), layout
    stops = np.sort(np.random.default_rng(seed).choice(np.arange(1, HORIZON), 3, replace=False)).tolist()
    for turn, stop in enumerate([*stops, HORIZON]):
        resumed = run(stop, out=folder, resume=True, **layouts[(seed + turn) % len(layouts)])
    assert resumed.resilience.resumed_from == stops[-1]
    assert (outcome_of(resumed), recorded(resumed)) == (expected, record)


def seeds(quick, all_told):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, all_told))]


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """They would take longer than the runs."""
    monkeypatch.setattr("rb_distributed.runs.folder._plot_regret", lambda path, *_: path.touch())


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_layout_protocol_and_resuming_change_no_decision(seed, tmp_path):
    problem, options = drawn_run(seed)
    check_one_outcome(problem, options, drawn_layouts(problem, options), outcome, tmp_path)


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_nor_do_they_change_those_of_arms_with_their_own_rewards(seed, tmp_path):
    problem, options = drawn_run(seed)
    *others, last = problem.group
    own = np.random.default_rng([seed, 3]).normal(size=(last.count, last.size))
    problem = problem.changed(group=[*others, dict(last) | {"rewards": dict(last.rewards) | {"active": own}}])
    check_one_outcome(problem, options, drawn_layouts(problem, options), outcome, tmp_path)


@pytest.mark.parametrize("seed", seeds(3, 18))
def test_nor_do_they_change_those_of_a_rival_with_settings(seed, tmp_path):
    problem, options = next(
        drawn
        for drawn in map(drawn_run, range(100 * seed, 100 * seed + 20))
        if drawn[0].observed != "on-action"
    )
    options |= {"learner": RIVALS[seed % len(RIVALS)], "shards": 1}
    check_one_outcome(problem, options, drawn_layouts(problem, options), outcome, tmp_path)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_nor_do_they_change_those_on_simulators(seed, tmp_path):
    problem, options = drawn_run(seed)
    options["simulator"] = partial(Chain, problem, noise=seed % 2, ending=0.05)
    layouts = drawn_layouts(problem, options)
    if seed % 3 == 0:
        options |= {"shards": 1, **drawn_links(seed, problem)}
        layouts = [{"actors": 3}, {"actors": "per-arm"}]
    check_one_outcome(problem, options, layouts, lambda result: (*outcome(result), result.regret), tmp_path)


@pytest.mark.parametrize("seed", seeds(3, 12))
def test_nor_do_they_or_the_comparison_change_those_of_a_learner_that_remembers(seed, tmp_path):
    drawn = map(drawn_run, range(100 * seed, 100 * seed + 20))
    problem, options = next(each for each in drawn if each[0].observed != "on-action")
    options["learner"] = forgetful
    layouts = [{**layout, "compare": False} for layout in drawn_layouts(problem, options)]
    check_one_outcome(problem, options, layouts, outcome, tmp_path)


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_nor_do_they_change_those_with_candidates_and_learned_rewards(seed, tmp_path):
    drawn = map(drawn_run, range(100 * seed, 100 * seed + 20))
    truth, options = next(each for each in drawn if each[0].observed != "on-action")
    problem = with_own_models(seed, truth, learns_rewards=seed % 2)
    options["learner"] = ("tsde", "optimistic", "tsde", "posterior-mean", "tsde")[seed % 5]
    if problem.learns_rewards:
        options["simulator"] = partial(Chain, truth, noise=seed % 4 // 2, ending=0.05)
    layouts = drawn_layouts(problem, options)
    if seed % 3 == 0:
        options |= {"shards": 1, **drawn_links(seed, problem)}
        if problem.learns_rewards:
            options["network"] = options["network"].model_copy(update={"bits": None})
        layouts = [{"actors": 3}, {"actors": "per-arm"}]
    check_one_outcome(problem, options, layouts, outcome_and_counts if seed % 3 == 0 else outcome, tmp_path)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_on_a_network_layout_and_resuming_change_no_decision_and_no_count(seed, tmp_path):
    problem, options = drawn_run(seed)
    options |= {"shards": 1, **drawn_links(seed, problem)}
    if options["learner"] == "tsde" and seed % 4 == 0 and not any(problem.rules):
        problem = problem.changed(budget=problem.arms - 2)  # so that resting is the rarer action
    layouts = [{"actors": 3}, {"actors": "per-arm", "checkpoint_seconds": 1e-9}]
    check_one_outcome(problem, options, layouts, outcome_and_counts, tmp_path)


PRICE_POLICIES = "lp-index", "id", "lookahead(steps=4,rounds=3)", "lookahead(steps=8,smoothing=0.02)"


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_nor_do_they_change_those_of_a_policy_by_prices(seed, tmp_path):
    policy = PRICE_POLICIES[seed % 4]
    truth, options = next(
        (problem, options)
        for problem, options in map(drawn_run, range(100 * seed, 100 * seed + 50))
        if problem.observed != "on-action" and not (policy == "id" and problem.arms_end)
    )
    random = np.random.default_rng([seed, 3])
    problem = truth.changed(discount=one_of(random, 1.0, 1.0, 0.9))
    learners = ["tsde", "optimistic", "posterior-mean", "oracle"]
    if seed % 5 < 2:
        problem = with_own_models(seed, problem, learns_rewards=seed % 5)
    if problem.learns_rewards:
        options["simulator"] = partial(Chain, truth, noise=1, ending=0.05)
        learners.remove("oracle")
    options |= {"policy": policy, "learner": one_of(random, *learners)}
    layouts = drawn_layouts(problem, options)
    if seed % 3 == 0 and policy != "id" and not problem.learns_rewards:
        options |= {"shards": 1, **drawn_links(seed, problem)}
        layouts = [{"actors": 3}, {"actors": "per-arm"}]
    has_one_protocol = len({layout.get("protocol") for layout in layouts}) == 1
    check_one_outcome(
        problem, options, layouts, outcome_and_counts if has_one_protocol else outcome, tmp_path
    )


def with_costs(seed, problem):
    """Its groups get two to ten actions, with costs in whole tenths under one budget or several."""
    random = np.random.default_rng([seed, 4])
    budgets = {f"b{b}": int(random.integers(60, 120)) / 10 for b in range(random.integers(1, 4))}
    groups = []
    for g, group in enumerate(problem.group):
        size = group.size
        further = [f"a{a}" for a in range(one_of(random, 0, 1, 1, 8))]
        actions = [*group.actions, *further]
        shape = one_of(random, (), (size,), (group.count, size))
        costs = {
            name: {word: random.integers(0, 20, shape) / 10 for word in actions[1:]}
            for name in list(budgets)[: 1 if g else None]
        }
        moves = {word: random.dirichlet(np.ones(size), size) for word in further}
        rewards = {word: random.normal(size=size) for word in further}
        tables = {"transitions": dict(group.transitions) | moves, "rewards": dict(group.rewards) | rewards}
        groups.append(dict(group) | tables | {"actions": actions, "costs": costs})
    return problem.without_rules().changed(
        budget=budgets, budget_rule="at-most", observed="always", group=groups
    )


@pytest.mark.parametrize("seed", seeds(12, 72))
def test_nor_do_they_change_those_with_costs_and_no_budget_is_exceeded(seed, tmp_path):
    policy = ("lp-index", "id", "lookahead(steps=4,rounds=3)", "lp-index")[seed % 4]
    plain, options = next(
        (problem, options)
        for problem, options in map(drawn_run, range(100 * seed, 100 * seed + 50))
        if problem.observed != "on-action" and not (policy == "id" and problem.arms_end)
    )
    problem = truth = with_costs(seed, plain)
    learners = ["tsde", "optimistic", "posterior-mean", "random", "oracle", "myopic"]
    if seed % 5 < 2:
        problem = with_own_models(seed, problem, learns_rewards=seed % 5)
    if problem.learns_rewards:
        options["simulator"] = partial(Chain, truth, noise=1, ending=0.05)
        learners = learners[:4]
    options |= {"policy": policy, "learner": one_of(np.random.default_rng(seed), *learners)}
    layouts = drawn_layouts(problem, options)
    if seed % 3 == 0 and policy != "id" and not problem.learns_rewards:
        options |= {"shards": 1, "network": drawn_links(seed, problem)["network"]}
        layouts = [{"actors": 3}, {"actors": "per-arm"}]

    def outcome_within_budgets(result):
        if result.record:
            earned, spent = tally(truth, result.record)
            assert (np.rint(10 * spent) <= np.rint(10 * truth.budgets)).all()
            assert [each.used for each in result.budgets] == pytest.approx(spent.mean(axis=0))
            assert result.simulator or earned == pytest.approx(result.curves.reward)
        return *outcome_and_counts(result), result.budgets

    check_one_outcome(problem, options, layouts, outcome_within_budgets, tmp_path)
