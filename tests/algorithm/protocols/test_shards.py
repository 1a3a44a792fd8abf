import hashlib
import pickle

import numpy as np
import pytest
from support import mixed_problem
from transcription import rb_tsde

import rb_distributed as rb
from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.shards import Shards, budget_shares
from rb_distributed.algorithm.simulating import simulating


def test_the_shares_make_the_budget_fit_their_shards_and_even_out():
    for arms in range(2, 14):
        for shards in range(2, arms + 1):
            sizes = np.bincount(np.arange(arms) % shards)
            steps = 1 + np.arange(shards * max(arms % shards, 1))
            for budget in range(arms + 1):
                shares = np.array(
                    [budget_shares(budget, arms, shards, shard, steps) for shard in range(shards)]
                )
                assert (shares.sum(axis=0) == budget).all()
                assert (shares <= sizes[:, None]).all()
                assert all(np.ptp(shares[sizes == size].sum(axis=1)) == 0 for size in sizes)


@pytest.mark.parametrize("doubling", ["global", "local", "none"])
@pytest.mark.parametrize(
    "problem", [mixed_problem(4), mixed_problem(5, "at-most")], ids=["exactly", "at-most"]
)
def test_each_shard_is_the_plain_algorithm_on_its_share(problem, doubling):
    budgets = [budget_shares(problem.budget, 7, 3, shard, np.arange(1, 201)) for shard in range(3)]
    held = Dealing(7, 3, seed=1).arms_of
    traces = [rb_tsde(problem, 200, 1, doubling, held(shard), budgets[shard]) for shard in range(3)]
    result = rb.run(problem, horizon=200, seed=1, doubling=doubling, shards=3, engine="local")
    assert (
        result.decisions_digest
        == hashlib.sha256(b"".join(bytes.fromhex(t.digest()) for t in traces)).hexdigest()
    )
    np.testing.assert_allclose(result.curves.reward, np.sum([t.rewards for t in traces], axis=0), atol=1e-12)
    assert set(result.curves.trigger.nonzero()[0] + 1) == {step for t in traces for step in t.episode_starts}
    assert result.communication.round_trips < 10


@pytest.mark.parametrize("prior", ["independent", "pooled"])
@pytest.mark.parametrize("learner", ["tsde", "optimistic", "oracle", "random"])
def test_the_actors_change_nothing(learner, prior):
    options = {"horizon": 150, "learner": learner, "prior": prior, "shards": 5, "engine": "local"}
    results = [rb.run(mixed_problem(), actors=actors, **options) for actors in (1, 2, 3, 5)]
    assert (
        len({(r.decisions_digest, r.reward, r.samples, r.learned().indices.tobytes()) for r in results}) == 1
    )


def test_slow_stretches_are_cut_short(monkeypatch):
    def run():
        return rb.run(mixed_problem(), horizon=50, shards=2, engine="local")

    usual = run()
    monkeypatch.setattr("rb_distributed.algorithm.protocols.shards._MOST_SECONDS", 0.0)
    slow = run()
    assert slow.communication.round_trips > 50 > usual.communication.round_trips
    assert slow.decisions_digest == usual.decisions_digest


def test_a_pooled_prior_spans_the_shards():
    problem = rb.environment("link-scheduling", 60).changed(budget=54)
    alone, pooled = (
        rb.run(problem, horizon=2000, shards=6, prior=prior, engine="local").regret
        for prior in ("independent", "pooled")
    )
    assert pooled < alone


def test_a_sharded_run_resumes(tmp_path):
    def run(**options):
        return rb.run(mixed_problem(), **{"shards": 3, "prior": "pooled", "engine": "local", **options})

    for horizon, actors in [(1, 1), (11, 3), (12, 2), (200, 1)]:
        resumed = run(horizon=horizon, actors=actors, out=tmp_path, resume=True)
    whole = run(horizon=200)
    assert (resumed.decisions_digest, resumed.reward, resumed.episodes) == (
        whole.decisions_digest,
        whole.reward,
        whole.episodes,
    )
    with pytest.raises(rb.InputError, match="shards was 3 and is now 1"):
        run(horizon=300, shards=1, out=tmp_path, resume=True)


@pytest.mark.slow
def test_a_shard_that_cannot_use_its_share_is_pointed_out():
    problem = rb.environment("maintenance", 20).changed(budget=7, control_share=0.5)
    whole, split = (rb.run(problem, horizon=100, shards=shards, engine="local") for shards in (1, 5))
    assert whole.learned().counts[:, 1].sum() == 700 > split.learned().counts[:, 1].sum()
    assert ["emptiest shard" in " ".join(result.warnings) for result in (whole, split)] == [False, True]


def test_the_tables_of_many_groups_are_not_repeated_for_each_shard():
    (group,) = rb.environment("maintenance", 1).group
    alike = {"count": 40, "transitions": {"passive": group.matrices(0)[0], "active": "reset"}}
    problem = rb.Problem(budget=40, group=[dict(group) | alike | {"name": str(g)} for g in range(50)])
    few, many = (simulating(problem, Method(), 5, Shards(count)) for count in (2, 40))
    assert len(pickle.dumps(many.blocks_of(0))) < 1.2 * len(pickle.dumps(few.blocks_of(0)))
    first, *others = (many.protocol.block(setup).learner.posterior for setup in many.blocks_of(0))
    assert all(np.shares_memory(first.prior, other.prior) for other in others)
