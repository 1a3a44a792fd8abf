import itertools

import numpy as np
import pytest
from support import MACHINES, mixed_problem

import rb_distributed as rb
from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, protocol_of
from rb_distributed.algorithm.traits import Trait


def outcome(problem, **options):
    result = rb.run(problem, **{"horizon": 150, "seed": 4, "engine": "local", **options})
    return result.decisions_digest, result.reward, result.regret, result.episodes, result.samples


@pytest.mark.parametrize("doubling", ["global", "local", "none"])
@pytest.mark.parametrize("budget_rule", ["exactly", "at-most"])
@pytest.mark.parametrize("budget", [0, 1, 4, 7])
@pytest.mark.slow
def test_every_protocol_and_layout_decides_alike(budget, budget_rule, doubling):
    problem = mixed_problem(budget, budget_rule)
    layouts = itertools.product(PROTOCOLS, [1, 2, 3, "per-arm"])
    assert len({outcome(problem, doubling=doubling, protocol=p, actors=k) for p, k in layouts}) == 1


@pytest.mark.parametrize("prior", ["independent", pytest.param("pooled", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "learner", [name for name, kind in LEARNERS.items() if kind.policy != "optimal-tsde"]
)
def test_every_learner_decides_alike_everywhere(learner, prior):
    protocols = [
        name
        for name in PROTOCOLS
        if Trait.FIXED_TABLES in LEARNERS[learner].gives or not protocol_of(name).plays_tables
    ]
    for problem in (mixed_problem(), rb.environment("maintenance", 40)):
        layouts = itertools.product(protocols, [1, 3])
        assert (
            len({outcome(problem, learner=learner, prior=prior, protocol=p, actors=k) for p, k in layouts})
            == 1
        )


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("actors", "protocol", "budget_rule", "options"),
    [
        ("per-arm", "gather", "exactly", {}),
        (1, "gather", "at-most", {"learner": "qwi"}),
        (2, "gather", "at-most", {"doubling": "local"}),
        (3, "top-m", "exactly", {"doubling": "local", "learner": "posterior-mean"}),
        pytest.param(2, "top-m", "at-most", {"prior": "pooled"}, marks=pytest.mark.quick),
        (3, "episode", "at-most", {"prior": "pooled", "learner": "optimistic"}),
        pytest.param(2, "episode", "exactly", {"doubling": "local"}, marks=pytest.mark.quick),
        (2, "gather", "exactly", {"learner": "optimal-tsde"}),
        (3, "gather", "exactly", {"shards": 4, "doubling": "none", "prior": "pooled"}),
    ],
)
def test_ray_decides_and_sends_what_the_local_engine_does(actors, protocol, budget_rule, options):
    problem = rb.load_problem(MACHINES).changed(budget=3 if actors == 3 else 1, budget_rule=budget_rule)
    transport = "ray" if budget_rule == "at-most" or "shards" in options else "sockets"
    where = {"actors": actors, "protocol": protocol, "transport": transport}
    on_ray, local = (rb.run(problem, horizon=200, engine=e, **where, **options) for e in ("ray", "local"))
    assert (on_ray.engine, on_ray.transport, local.transport) == ("ray", transport, "local")
    assert sum(on_ray.nodes.values()) == on_ray.actors == (5 if actors == "per-arm" else actors)
    assert (on_ray.decisions_digest, on_ray.reward) == outcome(problem, horizon=200, seed=0, **options)[:2]
    assert on_ray.communication == local.communication


def test_seeds_differ():
    assert len({outcome(mixed_problem(), seed=seed)[0] for seed in range(5)}) == 5


def traffic(problem, **options):
    result = rb.run(problem, horizon=300, engine="local", actors=3, **options)
    return result, {kind.kind: (kind.messages, kind.payload_bytes) for kind in result.communication.by_kind}


def test_gather_sends_its_closed_form():
    result, kinds = traffic(rb.environment("maintenance", 48))
    assert result.communication.round_trips == 301
    assert kinds == {
        "Open": (3, 3 * 11),
        "Actions": (3 * 300, 3 * 300 * (16 + 16 // 8)),
        "IndexReport": (3 * 301, 3 * 301 * (25 + 9 * 16)),
    }
    assert result.communication.messages == 2 * 3 * 301
    assert result.communication.payload_bytes == sum(size for _, size in kinds.values())


@pytest.mark.parametrize("arms", [30, 300])
@pytest.mark.parametrize("worst", [False, True])
def test_top_m_sends_the_same_whatever_the_block(arms, worst):
    _, kinds = traffic(rb.environment("maintenance", arms), protocol="top-m", budget=arms - 2 if worst else 2)
    assert kinds["Candidates"] == (3 * 301, 3 * 301 * (30 + 13 * 2))
    assert kinds["Verdicts"] == (3 * 300, 3 * 300 * (16 + 1))


def test_episode_takes_a_round_trip_per_episode():
    result, kinds = traffic(rb.environment("link-scheduling", 24), protocol="episode")
    episodes = result.episodes
    assert result.communication.round_trips == episodes + 1
    assert kinds["Transitions"] == (3 * episodes, 3 * (20 * episodes + 300 * (1 + 2 * 8)))
    assert kinds["Tables"] == (3 * (episodes + 1), 3 * (25 * (episodes + 1) + 2 * 8 + episodes * 8 * 164))


def test_without_doubling_episodes_grow_by_one_step_each():
    result = rb.run(
        rb.environment("maintenance", 400), horizon=5000, doubling="none", protocol="episode", engine="local"
    )
    starts = result.curves.trigger.nonzero()[0]
    assert np.diff(starts).tolist() == list(range(2, 100))
    assert result.communication.round_trips == 100


def test_time_is_accounted_for():
    result, _ = traffic(rb.environment("maintenance", 48))
    seconds = result.seconds
    parts = np.array([seconds.sampling, seconds.stepping, seconds.selection, seconds.communication])
    assert (parts > 0).all()
    assert parts.sum() == pytest.approx(result.loop_seconds)
    assert 0 < seconds.step_p50 <= seconds.step_p99 < result.loop_seconds


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"learner": "qwi", "protocol": "episode"}, "changes its indices at every step"),
        (
            {"learner": "optimal-tsde", "protocol": "top-m"},
            "needs an index from each arm, but optimal-tsde has none",
        ),
        ({"learner": "optimal-tsde", "doubling": "local"}, "needs all arms to sample together"),
        ({"learner": "qwi", "shards": 2}, "shards: each needs fixed index tables"),
        ({"learner": "optimal-tsde", "shards": 2}, "shards: each needs to choose among some of the arms"),
        ({"protocol": "top-m", "shards": 2}, "shards: send no message per step"),
        ({"shards": 11}, "shards: 11 is more than the 10 arms"),
        ({"shards": 2, "actors": 3}, "actors: 3 is more than the 2 shards"),
        ({"learner": "optimal-tsde"}, "too many for the exact joint solver"),
    ],
)
def test_what_cannot_be_served_is_refused_with_the_reason(options, reason):
    with pytest.raises(rb.InputError, match=reason):
        rb.run(rb.environment("maintenance", 10), **options)
