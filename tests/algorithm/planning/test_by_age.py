"""Indices by last reading and age, against the chain written out in full and against closed forms."""

import json

import numpy as np
import pytest
from support import random_arms
from support.fleets import COSTS, two_states, written_out

import rb_distributed as rb
from rb_distributed.algorithm.planning.by_age.tables import exact_indices, indices_now, tables_of


@pytest.mark.parametrize("discount", [1.0, 0.9999, 0.9])
@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.slow
def test_they_are_those_of_the_chain_written_out(size, discount):
    models, rewards = random_arms(size, 25 * size, size)
    models[:, 0] = 0.75 * models[:, 0] + 0.25 * np.eye(size)
    found = exact_indices(models, rewards, discount, 12)
    compared = 0
    for model, own, indices, indexable in zip(models, rewards, found.indices, found.indexable, strict=True):
        full = rb.whittle_indices(*written_out(model, own, 90), discount)
        if full.indexable and not full.multichain:
            np.testing.assert_allclose(indices, full.indices[:-1].reshape(size, 90)[:, :12], atol=2e-5)
            assert indexable
            compared += 1
    assert compared >= 2


@pytest.mark.slow
def test_an_arm_that_is_not_indexable_is_told():
    models, rewards = random_arms(0, 400, 3, concentration=0.2)
    found = exact_indices(models, rewards, 0.9, 20)
    for arm in np.flatnonzero(~found.indexable)[:3]:
        assert not rb.whittle_indices(*written_out(models[arm], rewards[arm], 200), 0.9).indexable
    assert 0 < np.count_nonzero(~found.indexable) < 100


def restart_indices(passive, ages):
    """k c(k + 1) - Σ c(j), with c(j) the expected cost at age j."""
    costs = np.array([np.linalg.matrix_power(passive, age)[0] @ COSTS for age in range(ages + 1)])
    return np.arange(1, ages + 1) * costs[1:] - costs[:-1].cumsum()


@pytest.mark.parametrize("chance", [0.3, 0.02, 0.0005])
def test_an_arm_that_wears_and_is_reset(chance):
    passive = (1 - chance) * np.eye(4) + chance * np.eye(4)[[1, 2, 3, 3]]
    arm = np.array([[passive, np.eye(4)[[0] * 4]]]), np.array([[-COSTS, -COSTS]]), 1.0
    expected = restart_indices(passive, 3000)
    np.testing.assert_allclose(exact_indices(*arm, 100).indices[0], [expected[:100]] * 4, rtol=1e-5)
    table = tables_of(*arm, np.array([10**6]), np.zeros((1, 4))).indices.astype(np.float32)
    ages = np.array([1, 31, 32, 47, 100, 333, 900, 3000], np.int32)
    looked_up = indices_now(table[[0] * len(ages)], np.zeros(len(ages), np.int16), ages - 1)
    np.testing.assert_allclose(looked_up[:-1], expected[ages[:-1] - 1], rtol=0.015)
    np.testing.assert_allclose(looked_up[-1], expected[-1], rtol=0.15)


@pytest.mark.parametrize(
    ("chances", "published"),
    [
        ((0.2, 0.8), {(0, 2): 0.39286, (0, 3): 0.51899, (1, 2): 0.77273}),
        ((0.8, 0.4), {(0, 2): 0.52174, (0, 3): 0.68966, (1, 2): 0.68966}),
    ],
)
def test_liu_and_zhao_s_channels(tmp_path, cli, chances, published):
    (tmp_path / "p.toml").write_text(
        'budget = 1\nobserved = "on-action"\n[[group]]\ncount = 2\nstates = 2\nrewards.active = [0, 1]\n'
        f"transitions.passive = {two_states(*np.array(chances)[:, None])[0].tolist()}\n"
        'transitions.active = "same"\nknown = ["active"]'
    )
    (group,) = json.loads(cli("index", tmp_path / "p.toml", "--json").out)["groups"]
    for (state, age), index in published.items():
        assert group["indices_by_age"][state][age - 1] == pytest.approx(index, abs=1e-5)
    assert "last seen 1" in cli("index", tmp_path / "p.toml").out
