import json
import re

import numpy as np
import pytest
from support import CIRCULANT, MACHINES, PROBLEMS, RESTART, copies_of, random_arms

import rb_distributed as rb

# An arm on which the Whittle policy cycles, after Gast, Gaujal and Yan.
CYCLING = (
    [
        [
            [0.02232142, 0.10229283, 0.87538575],
            [0.03426605, 0.17175704, 0.79397691],
            [0.52324756, 0.45523298, 0.02151947],
        ],
        [
            [0.14874601, 0.30435809, 0.54689589],
            [0.56845754, 0.41117331, 0.02036915],
            [0.25265570, 0.27310439, 0.4742399],
        ],
    ],
    [[0, 0, 0], [0.37401552, 0.11740814, 0.07866135]],
)


def oracle(problem, horizon=1000):
    return rb.run(problem, horizon=horizon, learner="oracle", engine="local", protocol="episode")


def test_a_poor_whittle_policy_is_pointed_out(cli):
    line = "run", PROBLEMS / "belt.toml", "--learner", "oracle", "--engine", "local"
    summary = json.loads(cli(*line, "--json").out)
    shown = cli(*line)
    assert (summary["regret"], summary["relaxation_bound"]) == (0, pytest.approx(275))
    assert f"earns {summary['reward'] / 1000:g} a step" in summary["warnings"][0]
    for line in "oracle .* 53.2 a step", "random play .* 46.3 a step", "bound +275.0 a step":
        assert re.search(line, shown.out)
    assert summary["warnings"][0] in shown.err
    assert oracle(copies_of(*CYCLING, 1000, 400)).warnings


REPAIR = [np.eye(2), [[0, 1], [0, 1]]], [[0, 1], [0, 1]]
FORK = [[[0, 1, 0], [0, 1, 0], [0, 0, 1]]] * 2, [[3, 0, 1]] * 2


@pytest.mark.parametrize("horizon", [30, 2000])
@pytest.mark.parametrize(
    "problem",
    [
        *(rb.environment(name, arms) for name in ("maintenance", "link-scheduling") for arms in (2, 10, 80)),
        rb.load_problem(MACHINES),
        *(
            copies_of(*arm[:2], n, n // share)
            for arm in (CIRCULANT, RESTART)
            for n in (4, 2000)
            for share in (2, 4)
        ),
        *(copies_of(*REPAIR, n, 1) for n in (100, 2000, 20_000)),  # too few steps to repair them all
        copies_of(*FORK, 1000, 10),  # the better class cannot be reached
    ],
)
@pytest.mark.slow
def test_the_bound_s_own_slack_raises_no_alarm(problem, horizon):
    result = oracle(problem, horizon)
    assert result.relaxation_bound == pytest.approx(rb.analyse(problem).relaxation_bound)
    assert result.warnings == []


def unlike_arms(seed):
    moves = random_arms(seed, 400, 5, concentration=0.3)[0]
    return copies_of(moves.swapaxes(0, 1), [range(5)] * 2, 400, 40)


def unlike_groups():
    groups = [
        copies_of(moves, 1000 * g + rewards, 1 + g % 7, 0, name=str(g)).group[0]
        for g, (moves, rewards) in enumerate(zip(*random_arms(0, 400, 5), strict=True))
    ]
    return rb.Problem(budget=100, group=groups)


@pytest.mark.parametrize(
    "problem", [rb.environment("maintenance", 300).changed(budget=6), unlike_arms(0), unlike_groups()]
)
def test_many_unlike_arms_get_an_estimate_and_no_alarm(problem):
    result = oracle(problem, 300)
    exact = rb.analyse(problem).relaxation_bound
    assert result.bound_is_estimate
    assert result.relaxation_bound == pytest.approx(exact, abs=0.1 * (exact - result.random_reward / 300))
    assert "estimated" in str(result)
    assert result.warnings == []


def test_a_poor_whittle_policy_is_pointed_out_where_each_arm_has_its_own_matrix():
    (belt,) = rb.load_problem(PROBLEMS / "belt.toml").group
    staying = np.linspace(0, 1e-3, 1000)[:, None, None]
    moves = [(1 - staying) * belt.matrices(action) + staying * np.eye(4) for action in range(2)]
    result = oracle(copies_of(moves, belt.reward_table(), 1000, 500, initial=[0.25] * 4), 300)
    assert result.relaxation_bound == pytest.approx(275, rel=0.01)
    assert "further below the bound" in result.warnings[0]
