"""Uplinks with a capacity or with slots."""

import numpy as np
import pytest
from support.uplinks import UPLINKS, fixed_cuts

import rb_distributed as rb


def run(problem, network, protocol="threshold", horizon=200, **options):
    options = {"learner": "oracle", "engine": "local", **options}
    return rb.run(problem, network=network, protocol=protocol, horizon=horizon, **options)


@pytest.mark.parametrize("learner", ["oracle", "tsde"])
def test_of_n_reports_on_n_slots_one_in_e_arrives(learner):
    links = run(
        rb.environment("circulant", 500), rb.Network(slots=500), "gather", learner=learner
    ).communication
    assert links.reports == 500 * 200
    assert 1 - links.lost / links.reports == pytest.approx(1 / np.e, abs=0.005)


@pytest.mark.parametrize(
    "name", [pytest.param("ages, three faults", marks=pytest.mark.slow), "machines, lossy", "queues"]
)
def test_threshold_matches_the_best_fixed_cut_and_fits_the_uplink(name):
    problem, network = UPLINKS[name]
    result = run(problem, network)
    assert result.regret < 1.05 * min(
        run(problem, network, cut).regret for cut in fixed_cuts(problem, [0.5, 1, 2])
    )
    assert result.communication.reports < 1.1 * 200 * network.capacity


@pytest.mark.parametrize("name", ["maintenance", "link-scheduling", "age-of-information", "mentoring"])
def test_with_one_report_a_step_it_is_no_worse_than_gather(name):
    problem = rb.environment(name, 50)
    network = rb.Network(capacity=1)
    assert run(problem, network, horizon=500).regret <= run(problem, network, "gather", 500).regret


def test_under_at_most_it_leaves_arms_alone_that_gain_nothing():
    even = np.full((2, 2), 0.5)
    groups = [
        rb.Group(
            name=name,
            count=50,
            states=2,
            rewards={"active": gains},
            transitions={"passive": even, "active": even},
        )
        for name, gains in (("good", [1, 2]), ("bad", [-2, -1]))
    ]
    problem = rb.Problem(budget=40, budget_rule="at-most", group=groups)
    actions = run(problem, rb.Network(capacity=60), record=True).record.actions
    assert not actions[:, 50:].any()
    assert actions[50:].sum(axis=1).mean() > 38


def test_an_uplink_that_carries_nothing_is_not_called_on():
    assert run(rb.environment("circulant", 20), rb.Network(capacity=0)).communication.reports == 0
