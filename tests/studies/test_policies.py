"""The studies under a policy that plans by prices."""

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.common.reports.rows import having

PROBLEM = rb.environment("three-states", 4)
SMALL = {"paths": 2, "horizon": 30, "engine": "local"}


def runs(**options):
    return [rb.run(PROBLEM, horizon=30, seed=seed, engine="local", **options) for seed in (0, 1)]


def test_regret_is_against_the_oracle_of_the_policy(tmp_path):
    study = rb.study_regret(PROBLEM, policy="id", out=tmp_path, **SMALL)
    assert [row.learner for row in study.rows] == ["tsde", "round-robin"]
    for row in study.rows:
        results = runs(policy="id", learner=row.learner)
        late = [30 * each.curves.oracle_reward[6:].mean() - each.reward for each in results]
        assert row.regret == pytest.approx(np.mean([each.regret for each in results]))
        assert row.paper_regret == pytest.approx(np.mean(late))
        assert row.optimal_regret is not None
    assert "Whittle" not in study.report.read_text()
    with pytest.raises(rb.InputError, match="policy was 'id' and is now 'lp-index'"):
        rb.study_regret(PROBLEM, policy="lp-index", out=tmp_path, resume=True, **SMALL)


def test_a_network_carries_bids_and_no_requests(tmp_path):
    grid = {"delay": [2], "loss": [], "bits": [], "capacity": []}
    with pytest.raises(rb.InputError, match="needs an index from each arm, but id has none"):
        rb.study_network(PROBLEM, policy="id", out=tmp_path, **grid, **SMALL)
    study = rb.study_network(PROBLEM, policy="lp-index", out=tmp_path, **grid, **SMALL)
    (row,) = having(study.rows, protocol="gather", setting="delay")
    results = runs(policy="lp-index", network=rb.Network(delay=2))
    assert row.regret == pytest.approx(np.mean([each.regret for each in results]))


def test_a_tradeoff_leaves_out_what_the_policy_cannot_serve(tmp_path):
    study = rb.study_tradeoff(PROBLEM, policy="id", shards=[], out=tmp_path, **SMALL)
    assert {row.protocol for row in study.rows} == {"gather"}
    (row,) = having(study.rows, doubling="none")
    assert row.regret == pytest.approx(np.mean([each.regret for each in runs(policy="id")]))
    assert any(each.startswith("Left out, protocol: top-m needs an index") for each in study.findings)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize("study", [rb.study_overhead, rb.study_scaling])
def test_timings_count_the_rounds_for_prices(tmp_path, study):
    rows = study(policy="id", arms=[20], actors=[1], horizon=5, out=tmp_path).rows
    problem = rb.environment("maintenance", 20)
    for row in having(rows, engine="local", protocol="gather"):
        run = rb.run(problem, budget=1, policy="id", doubling=row.doubling, horizon=5, engine="local")
        assert row.round_trips == run.communication.round_trips / 5 > 6 / 5
