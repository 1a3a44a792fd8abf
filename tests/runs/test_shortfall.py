import json

import numpy as np
import pytest
from support import CIRCULANT, MACHINES, PROBLEMS, RESTART, copies_of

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
    assert "53.2 a step; the relaxation bounds any policy by 275.0" in shown.out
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


def test_the_bound_is_left_out_where_it_would_take_long():
    assert oracle(rb.environment("maintenance", 3000), 5).relaxation_bound is None
