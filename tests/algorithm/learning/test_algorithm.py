import math

import numpy as np
import pytest
from support import MACHINES, copies_of, mixed_problem, random_arms
from transcription import rb_tsde

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import as_oracle, simulating
from rb_distributed.engines.direct import play_through

PROBLEMS = {
    "maintenance": rb.environment("maintenance", 6, seed=3),
    "link-scheduling": rb.environment("link-scheduling", 5),
    "mixed": mixed_problem(),
    "mixed at most": mixed_problem(5, "at-most"),
    "discounted": mixed_problem().changed(discount=0.9),
}


@pytest.mark.parametrize("doubling", ["global", "local", "none"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_agrees_with_the_plain_transcription(name, doubling):
    trace = rb_tsde(PROBLEMS[name], 400, seed=3, doubling=doubling)
    result = rb.run(PROBLEMS[name], horizon=400, seed=3, doubling=doubling, engine="local")
    assert (result.curves.trigger.nonzero()[0] + 1).tolist() == trace.episode_starts
    assert result.decisions_digest == trace.digest()
    np.testing.assert_allclose(result.curves.reward, trace.rewards, atol=1e-12)
    for arm, counts in zip(trace.arms, result.learned().counts, strict=True):
        np.testing.assert_array_equal(counts[:, : arm.group.size, : arm.group.size], arm.counts)


# Means of an independent implementation over 400 paths of 5,000 steps with 10 arms.
@pytest.mark.parametrize(
    ("name", "regret", "error", "episodes"), [("maintenance", 16, 3, 461), ("link-scheduling", 2973, 67, 429)]
)
@pytest.mark.slow
def test_regret_and_episodes_match_an_independent_implementation(name, regret, error, episodes):
    paths = []
    for seed in range(60):
        plan = simulating(rb.environment(name, 10, seed), Method(seed=seed), 5000)
        learner = play_through(plan)
        oracle = play_through(as_oracle(plan))
        paths.append([(oracle.rewards - learner.rewards).sum(), np.count_nonzero(learner.triggers)])
    means = np.mean(paths, axis=0)
    errors = np.std(paths, axis=0) / math.sqrt(len(paths))
    assert abs(means[0] - regret) < 3 * math.hypot(errors[0], error)
    # In maintenance, ties broken by key give 3% fewer episodes than ties broken by noise in the indices.
    assert means[1] == pytest.approx(episodes, rel=0.05)
    assert np.max(paths, axis=0)[1] <= 2 * math.sqrt(100 * 5000 * math.log(5000))


def test_maintenance_matrices_are_stochastically_monotone_and_drawn_per_seed():
    wear = rb.environment("maintenance", 5000, seed=1).group[0].matrices(0)
    tails = wear[:, :, ::-1].cumsum(axis=-1)
    assert np.diff(tails, axis=1).min() > -1e-12
    assert wear[:, 0, 0].min() >= 0.95
    np.testing.assert_array_equal(wear[:3], rb.environment("maintenance", 3, seed=1).group[0].matrices(0))
    assert not np.array_equal(wear[:3], rb.environment("maintenance", 3, seed=2).group[0].matrices(0))


def test_learning_beats_the_baselines():
    regret = {
        learner: rb.run(MACHINES, horizon=3000, learner=learner, engine="local").regret
        for learner in ("tsde", "oracle", "myopic", "random")
    }
    assert regret["oracle"] == 0
    assert abs(regret["tsde"]) < min(regret["myopic"], regret["random"]) / 10


@pytest.mark.parametrize("budget", [0, 7])
def test_a_budget_that_leaves_no_choice_has_no_regret(budget):
    result = rb.run(mixed_problem(budget), horizon=50, engine="local")
    assert result.regret == 0
    assert result.learned().counts[:, int(budget == 0)].sum() == 0


def test_random_activates_the_whole_budget_under_at_most():
    problem = copies_of([np.eye(2)] * 2, [[0, 0], [-1e20, -1e20]], count=5, budget=2).changed(
        budget_rule="at-most"
    )
    assert rb.run(problem, horizon=10, learner="random", engine="local").reward == -2e21


def test_the_learned_model_nears_the_truth():
    (transitions,), (rewards,) = random_arms(0, 1, 3, 5)
    rewards[1] = rewards[0]
    learned = rb.run(
        copies_of(transitions, rewards, 4, 2), horizon=20_000, protocol="episode", engine="local"
    ).learned()
    well_visited = learned.counts.sum(axis=-1) > 2000
    assert well_visited.sum() > 8
    assert np.abs(learned.transitions - transitions)[well_visited].max() < 0.04
    np.testing.assert_allclose(
        learned.indices, rb.whittle_indices(learned.transitions, rewards).indices, atol=1e-8
    )


def test_hard_samples_are_counted_and_do_not_stop_a_run():
    (transitions,), (rewards,) = random_arms(0, 1, 10)
    problem = copies_of(transitions, rewards, 20, 3, prior={"passive": 1e-3, "active": 1e-3})
    result = rb.run(problem, horizon=100, engine="local")
    assert result.samples.drawn == 20 * result.episodes
    assert 0 < result.samples.not_indexable < result.samples.drawn
    assert 0 < result.samples.multichain < result.samples.drawn
    assert math.isfinite(result.regret)


def test_arms_with_many_states():
    (transitions,), (rewards,) = random_arms(0, 1, 70)
    problem = copies_of(transitions, rewards, 3, 1)
    assert rb.run(problem, horizon=20, engine="local").decisions_digest == rb_tsde(problem, 20, 0).digest()
