import json

import numpy as np
import pytest
from support import mixed_problem

import rb_distributed as rb
from rb_distributed.algorithm.dealing import Dealing


def sites(helped):
    """Acting helps some arms and does nothing for the others."""
    passive = np.tile([[0.95, 0.05], [0.2, 0.8]], (len(helped), 1, 1))
    active = passive.copy()
    active[helped, 0] = [0.2, 0.8]
    group = rb.Group(
        name="arms",
        count=len(helped),
        states=2,
        rewards=[0, 1],
        transitions={"passive": passive, "active": active},
        features={"site": np.where(helped, "north", "south").tolist()},
    )
    return rb.Problem(budget=len(helped) // 20, group=[group])


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize(("arms", "blocks"), [(1, 1), (5, 5), (7, 3), (100, 7), (96, 8)])
def test_each_arm_is_dealt_once_and_each_round_to_all_blocks(arms, blocks, seed):
    dealing = Dealing(arms, blocks, seed)
    held = list(map(dealing.arms_of, range(blocks)))
    assert dealing.joined(held).tolist() == list(range(arms))
    for block, own in enumerate(held):
        assert own[0] == block
        assert (own // blocks).tolist() == list(range(len(range(block, arms, blocks))))
        assert (dealing.blocks_of(own) == block).all()


def test_the_deal_on_which_stored_runs_depend():
    assert Dealing(23, 4, seed=1).arms_of(1).tolist() == [1, 7, 11, 13, 16, 21]


@pytest.mark.parametrize(("period", "shards"), [(2, 2), (2, 10), (4, 4), (5, 10)])
def test_rows_that_repeat_keep_the_gain(period, shards):
    """Shards that took these arms in turn would keep less than a quarter of it."""
    problem = sites(np.arange(1000) % period == 0)
    assert rb.run(problem, horizon=200, learner="oracle", shards=shards, engine="local").share > 0.85


def test_a_prior_fitted_to_features_reaches_the_right_arms():
    helped = np.arange(400) % 2 == 0
    options = {"horizon": 40, "prior": "pooled", "doubling": "none", "shards": 4, "engine": "local"}
    record = rb.run(sites(helped), record=True, **options).record
    assert record.actions[20:, helped].sum() > 0.9 * record.actions[20:].sum()


def test_a_recorded_run_whose_shards_took_the_arms_in_turn_opens_and_goes_on(tmp_path, monkeypatch):
    def run(horizon, out):
        options = {"shards": 2, "seed": 1, "prior": "pooled", "engine": "local", "record": True}
        return rb.run(mixed_problem(), horizon=horizon, out=tmp_path / out, resume=True, **options)

    with monkeypatch.context() as patched:
        patched.setattr("rb_distributed.runs.run.shuffles_shards", lambda out: False)
        begun, whole = run(20, "old"), run(50, "whole")
    assert "shuffled_shards" not in json.loads((tmp_path / "old" / "settings.json").read_text())
    np.testing.assert_array_equal(rb.load_result(tmp_path / "old").record.episodes, begun.record.episodes)
    resumed = run(50, "old")
    assert (resumed.resilience.resumed_from, resumed.decisions_digest) == (20, whole.decisions_digest)
    assert run(50, "new").decisions_digest != whole.decisions_digest
