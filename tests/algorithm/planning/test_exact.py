"""The joint solver, the relaxation and the paper's bounds."""

import itertools
import json
import math

import numpy as np
import pytest
from support import CIRCULANT, MACHINES, copies_of, random_arms

import rb_distributed as rb
from rb_distributed.algorithm.planning.joint import JointModel


def small_problem(seed, budget_rule):
    transitions, rewards = random_arms(seed, 3, 3, 0.4)
    groups = [
        copies_of(*arm, 1, 1, name=str(i)).group[0]
        for i, arm in enumerate(zip(transitions, rewards, strict=True))
    ]
    return rb.Problem(budget=1 + seed % 2, budget_rule=budget_rule, group=groups)


@pytest.mark.parametrize("at_most", [False, True])
def test_the_optimal_gain_is_the_best_of_all_policies(at_most):
    transitions, rewards = random_arms(0, 2, 2)
    actions = [(0, 1), (1, 0)] + [(0, 0)] * at_most
    states = list(itertools.product(range(2), repeat=2))
    gains = []
    for policy in itertools.product(actions, repeat=4):
        pairs = list(zip(states, policy, strict=True))
        chain = np.array([np.kron(transitions[0, a, s], transitions[1, b, t]) for (s, t), (a, b) in pairs])
        reward = [rewards[0, a, s] + rewards[1, b, t] for (s, t), (a, b) in pairs]
        gains.append(np.linalg.matrix_power(chain, 1000)[0] @ reward)
    joint = JointModel(transitions, rewards, 1, at_most)
    assert joint.gain(joint.optimal_policy(), [[1, 0]] * 2) == pytest.approx(max(gains))


def test_the_gain_of_a_multichain_problem_depends_on_the_start():
    forks = [[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]]
    for initial, gain in ((0, 0.25 * 4 + 0.75 * 8), (1, 4)):
        problem = copies_of([forks] * 2, [[0, 4, 8]] * 2, 1, 1, initial=initial)
        assert rb.analyse(problem).whittle_gain == pytest.approx(gain)


@pytest.mark.parametrize("budget_rule", ["exactly", "at-most"])
def test_whittle_is_below_optimal_is_below_the_relaxation(budget_rule):
    found = [rb.analyse(small_problem(seed, budget_rule)) for seed in range(20)]
    gaps = np.diff([[each.whittle_gain, each.optimal_gain, each.relaxation_bound] for each in found])
    assert gaps.min() > -1e-7
    assert (gaps.max(axis=0) > 1e-3).all()


@pytest.mark.parametrize(
    "problem",
    [
        small_problem(1, "exactly"),
        small_problem(2, "at-most"),
        copies_of(*CIRCULANT[:2], 4, 2),
        rb.load_problem(MACHINES),
    ],
)
@pytest.mark.slow
def test_the_simulated_oracle_earns_the_exact_gain(problem):
    rewards = rb.run(
        problem, horizon=100_000, learner="oracle", protocol="episode", engine="local"
    ).curves.reward
    batches = rewards.reshape(50, -1).mean(axis=1)
    assert abs(batches.mean() - rb.analyse(problem).whittle_gain) < 4 * batches.std() / math.sqrt(50)


def test_the_relaxation_of_the_circulant_arm():
    # The best that half the activations can do is to hold every arm in states 2 and 3, which earn 0 and 1.
    assert rb.analyse(copies_of(*CIRCULANT[:2], 1000, 500)).relaxation_bound == pytest.approx(500)


@pytest.mark.slow
def test_optimal_tsde_learns_the_optimal_policy():
    problems = [small_problem(seed, "exactly") for seed in range(20)]
    problem = max(problems, key=lambda p: (found := rb.analyse(p)).optimal_gain - found.whittle_gain)
    result = rb.run(problem, horizon=30_000, learner="optimal-tsde", engine="local")
    assert result.regret < 0  # it beats the Whittle policy of the true model
    assert result.curves.reward[10_000:].mean() == pytest.approx(rb.analyse(problem).optimal_gain, rel=0.01)


def test_assumptions_and_bounds_in_closed_form():
    matrix = [[0.7, 0.3], [0.4, 0.6]]
    horizon = 10**9
    found = rb.analyse(copies_of([matrix, [[0.5, 0.5]] * 2], [[0, 0], [1, 3]], 3, 2), horizon=horizon)
    (group,) = found.groups
    assert (
        group.ergodicity_coefficient,
        group.reward_lipschitz,
        group.transition_lipschitz,
    ) == pytest.approx((0.3, 2, 0.3))
    assert found.ergodicity_coefficient == pytest.approx(1 - 0.7**3)
    assert found.episode_bound == pytest.approx(2 * math.sqrt(6 * horizon * math.log(horizon)))
    assert found.regret_bound == pytest.approx(
        40 * 2 * 3 / 0.7**3 * 6 * math.sqrt(horizon * math.log(horizon))
    )


def test_a_vacuous_bound_is_called_so(cli):
    assert json.loads(cli("index", MACHINES, "--json").out)["regret_bound"] is None
    assert "vacuous" in cli("index", MACHINES).out
    assert rb.analyse(rb.environment("maintenance", 30)).optimal_gain is None
