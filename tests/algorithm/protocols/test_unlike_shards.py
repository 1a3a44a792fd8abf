import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.protocols.unlike_shards import unlike_shards
from rb_distributed.problem.arrays import simulated_groups


def sites(helped, name="arms", **features):
    passive = np.tile([[0.95, 0.05], [0.2, 0.8]], (len(helped), 1, 1))
    active = passive.copy()
    active[helped, 0] = [0.2, 0.8]
    transitions = {"passive": passive, "active": active}
    return rb.Group(
        name=name, count=len(helped), states=2, rewards=[0, 1], transitions=transitions, features=features
    )


def warning(shards, *groups):
    problem = rb.Problem(budget=2, group=groups)
    return unlike_shards(problem, simulated_groups(problem), shards)


def test_a_run_says_what_to_do():
    problem = rb.Problem(budget=20, group=[sites(np.arange(400) % 2 == 0)])
    (said,) = rb.run(problem, horizon=2, shards=10, engine="local").warnings
    assert "Shuffle the rows" in said


@pytest.mark.parametrize(
    ("arms", "period", "shards"), [(40, 2, 2), (400, 3, 6), (400, 4, 2), (50_000, 2, 100)]
)
def test_alternating_models_and_features_are_named(arms, period, shards):
    phase = np.arange(arms) % period
    alike = np.ones(arms, bool)
    assert "their models" in warning(shards, sites(phase == 0))
    assert "'site'" in warning(shards, sites(alike, site=[f"site {p}" for p in phase]))
    assert "'age'" in warning(
        shards, sites(alike, age=(40.0 * (phase % 2) + np.linspace(0, 9, arms)).tolist())
    )
    assert warning(7, sites(phase == 0)) is None


def test_groups_of_one_arm_can_alternate_too():
    assert "their models" in warning(4, *(sites([i % 2 == 0], str(i)) for i in range(60)))


@pytest.mark.parametrize("shards", [2, 10, 100, 400])
def test_shuffled_sorted_and_built_in_rows_raise_no_alarm(shards):
    for seed, share in enumerate([0.005, 0.02, 0.1, 0.5] * 3):
        helped = np.random.default_rng(seed).random(400) < share
        assert warning(shards, sites(helped)) is None
        assert warning(shards, sites(np.sort(helped), row=range(400))) is None
    for name in "maintenance", "link-scheduling":
        assert warning(shards, *rb.environment(name, 1000).group) is None
