"""A run says how good it was."""

import json

import numpy as np
import pytest
from support import CIRCULANT, MACHINES, copies_of, random_arms

import rb_distributed as rb


def run(problem, horizon=300, **options):
    return rb.run(problem, horizon=horizon, engine="local", **options)


@pytest.mark.parametrize("rules", [{}, {"cooldown": 2}])
def test_the_yardsticks_are_the_runs_of_those_learners(rules):
    problem = rb.environment("circulant", 30).changed(**rules)
    result, oracle, random = (run(problem, learner=name) for name in ("tsde", "oracle", "random"))
    assert (result.oracle_reward, result.random_reward) == (oracle.reward, random.reward)
    assert result.share == pytest.approx((result.reward - random.reward) / (oracle.reward - random.reward))
    assert (oracle.share, random.share) == (1, 0)


def test_the_summary_the_table_and_json_show_them(cli):
    line = "run", MACHINES, "--engine", "local"
    result = run(MACHINES, 1000)
    summary = json.loads(cli(*line, "--json").out)
    for name in "random_reward", "oracle_reward", "relaxation_bound", "share":
        assert summary[name] == getattr(result, name) > 0
    for shown in cli(*line).out, str(result), result._repr_html_():
        assert f"{result.random_reward:,.1f}" in shown
        assert f"{result.oracle_reward:,.1f}" in shown
        assert f"{result.share:.2f} of the oracle" in shown
        assert "for any policy" in shown


def test_there_is_no_share_where_choosing_gains_nothing():
    (moves,), (rewards,) = random_arms(0, 1, 3)
    no_effect = copies_of([moves[0]] * 2, [rewards[0]] * 2, 20, 4)
    no_choice = copies_of(*CIRCULANT[:2], 20, 20)
    for problem in no_effect, no_choice:
        assert run(problem).share is None
    assert "does not clearly beat random play" in str(run(no_effect))
    assert run(MACHINES, horizon=1).share is None


def test_a_gain_that_is_only_noise_seldom_gives_a_share():
    """Acting helps alike in every state, and the oracle's ties fall otherwise than random play's."""
    moves = np.array([[[0.7, 0.3]] * 2, [[0.4, 0.6]] * 2])
    problem = copies_of(moves, [[0, 1], [0, 1 + 1e-6]], 20, 5)
    results = [run(problem, 100, learner="oracle", seed=seed) for seed in range(40)]
    assert sum(result.oracle_reward > result.random_reward + 1 for result in results) > 10
    assert sum(result.share is not None for result in results) <= 2


def test_lost_commands_show_how_many_arms_really_acted(cli):
    problem = rb.environment("maintenance", 40).changed(budget=2)
    result = run(problem, learner="oracle", network=rb.Network(command_loss=0.5), record=True)
    assert result.regret < 0
    assert result.acted == result.record.actions.sum(axis=1).mean() == pytest.approx(1, abs=0.15)
    assert f"{result.acted:.4g} arms a step really did, for a budget of 2" in str(result)
    assert "do not measure the network" in result.warnings[0]
    kept = run(problem, learner="oracle", network=rb.Network(loss=0.5))
    assert (kept.acted, kept.warnings) == (None, [])
