from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import mixed_problem
from support.populations import population, without_features

import rb_distributed as rb
from rb_distributed.algorithm.learning.priors.encoding import Design
from rb_distributed.algorithm.learning.priors.likelihood import log_likelihood
from rb_distributed.algorithm.learning.priors.regression import fit_regression
from rb_distributed.problem.features import Features


def test_the_likelihood_and_its_gradient_agree_with_scipy():
    random = np.random.default_rng(0)
    design = Design(random.normal(size=(6, 2)), random.choice([-1, 2, 3], (6, 1)).astype(np.int32))
    counts = random.integers(0, 30, (6, 2, 3, 3), np.int32) * (random.random((6, 2, 3, 1)) < 0.8)
    base = np.zeros((2, 3, 3))

    def expected(point):
        weights = np.vstack([point[:-1].reshape(4, 18), np.zeros(18)])
        logits = design.dense @ weights[:2] + weights[design.levels[:, 0]]
        alpha = np.exp(point[-1]) * special.softmax(logits.reshape(-1, 3), axis=1)
        rows = counts.reshape(-1, 3)
        orderings = special.gammaln(rows.sum(axis=1) + 1).sum() - special.gammaln(rows + 1).sum()
        seen = rows.any(axis=1)
        return (
            stats.dirichlet_multinomial.logpmf(rows[seen], alpha[seen], rows[seen].sum(axis=1)).sum()
            - orderings
        )

    point = random.normal(size=73)
    values, gradient, last = log_likelihood(
        design, counts.reshape(6, 18), base, point[:-1].reshape(4, 18), np.exp(point[-1])
    )
    assert values.sum() == pytest.approx(expected(point), abs=1e-4)
    np.testing.assert_allclose(
        np.append(gradient, last), optimize.approx_fprime(point, expected, 1e-6), atol=1e-3
    )


def test_the_fit_finds_the_means_and_the_concentration_on_any_scale():
    random = np.random.default_rng(1)
    x = random.normal(size=3000)
    site = random.integers(3, size=3000)
    logits = np.array([[0, 1, -np.inf], [0, 0, 0], [-1, 0, 1]]) + (0.7 * x + (site == 2))[
        :, None, None
    ] * np.array([-1, 0, 1])
    mean = special.softmax(logits, axis=-1)
    counts = np.zeros((3000, 2, 3, 3), int)
    gammas = random.gamma(12 * mean)
    counts[:, 0] = random.multinomial(15, gammas / gammas.sum(axis=-1, keepdims=True))
    prior = np.array([np.isfinite(logits[0]), np.zeros((3, 3))], float)  # the active rows are known
    features = Features.of([(1e9 * np.exp(3 * x)).tolist(), [f"site {n}" for n in site]], [False, False])
    fitted = fit_regression(prior, np.array([[0, 1, 2]] * 2), features, counts)
    priors = fitted.priors(features)
    assert fitted.concentration == pytest.approx(12, rel=0.15)
    assert np.abs(priors[:, 0] / priors[:, 0].sum(axis=-1, keepdims=True) - mean).mean() < 0.01
    np.testing.assert_array_equal(priors > 0, np.broadcast_to(prior > 0, priors.shape))


def featured():
    dense, wearing, rested = mixed_problem().group
    return mixed_problem().changed(
        group=[
            dict(dense) | {"features": {"age": [30, None, 70], "site": ["a", "b", "a"]}},
            dict(wearing) | {"features": {"hours": [1e6, 2e6]}},
            rested,
        ]
    )


def test_features_decide_alike_everywhere_and_only_under_a_pooled_prior(tmp_path):
    run = partial(rb.run, featured(), horizon=14, prior="pooled", engine="local")
    whole = run()
    assert (
        whole.decisions_digest
        != rb.run(mixed_problem(), horizon=14, prior="pooled", engine="local").decisions_digest
    )
    assert (
        run(prior="independent").decisions_digest
        == rb.run(mixed_problem(), horizon=14, engine="local").decisions_digest
    )
    for horizon, actors, protocol in [(3, 3, "episode"), (8, 7, "top-m"), (14, 2, "gather")]:
        resumed = run(horizon=horizon, actors=actors, protocol=protocol, out=tmp_path, resume=True)
    assert resumed.decisions_digest == whole.decisions_digest
    np.testing.assert_array_equal(resumed.learned().transitions, whole.learned().transitions)
    assert run(shards=3).decisions_digest == run(shards=3, actors=2).decisions_digest
    sent = {kind.kind: kind.messages for kind in whole.communication.by_kind}
    assert sent["ArmCounts"] == sent["ArmPriors"] == len([2, 3, 4, 6, 8, 11])
    with pytest.raises(rb.InputError, match="features changed"):
        rb.run(mixed_problem(), horizon=20, prior="pooled", out=tmp_path, resume=True)


@pytest.mark.usefixtures("shared_ray")
def test_features_and_rules_on_ray():
    run = partial(rb.run, featured().changed(cooldown=1, max_wait=3), horizon=14, prior="pooled", actors=2)
    assert run().decisions_digest == run(engine="local").decisions_digest


def test_features_at_least_double_the_gain_of_fifty_steps():
    problem = population(1000, 0)
    run = partial(rb.run, horizon=50, prior="pooled", engine="local")
    random = run(problem, learner="random").reward
    assert (
        run(problem, learner="optimistic").reward - random
        > 2 * (run(without_features(problem), learner="optimistic").reward - random)
        > 0
    )


def test_a_new_arm_starts_from_those_like_it(tmp_path):
    problem = rb.Problem(budget=0, group=[rb.Group(states=2, rewards=[0, 1], features=["age", "site"])])
    rb.Scheduler.create(tmp_path / "s.db", problem, prior="pooled")
    features = {n: {"age": n, "site": "north"} for n in range(60)}
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for _ in range(4):
            scheduler.decide({n: int(n >= 30) for n in features}, features=features)
            features = {n: {"age": str(n)} for n in features}
            scheduler.decide(dict.fromkeys(features, 0))
        new = {"young": {"age": 5, "site": "unheard of"}, "old": {"age": "55"}}
        warnings = scheduler.decide(
            dict.fromkeys([0, "bare", *new], 0), features=new | {0: {"age": 99}}
        ).warnings
        assert [warning[:20] for warning in warnings[-2:]] == ["the features of 1 ar", "1 arm ('bare') joine"]
        young, old = (scheduler.model(arm).transitions[0][0][1] for arm in new)
        assert young < 0.2 < 0.8 < old
        with pytest.raises(rb.InputError, match="arm 'x': there is no feature 'height'"):
            scheduler.decide({"x": 0}, features={"x": {"height": 2}})
        many = {f"x{100 + n}": {"site": f"site {n}"} for n in range(1001)}
        crowded = scheduler.decide(dict.fromkeys(many, 0), features=many, dry_run=True)
        assert "has reached the limit of 1,000 categories" in crowded.warnings[0]
    with rb.Scheduler(tmp_path / "s.db", actors=3) as scheduler:
        assert scheduler.model("old").transitions[0][0][1] == old


def test_priors_that_are_sent_in_pieces_change_no_decision(monkeypatch):
    (plain,) = rb.environment("maintenance", 11).group
    featured = dict(plain) | {"name": "featured", "features": {"age": list(range(11))}}
    problem = rb.Problem(budget=3, group=[featured, plain, featured | {"name": "too"}])
    whole = rb.run(problem, horizon=12, prior="pooled", engine="local")
    monkeypatch.setattr("rb_distributed.algorithm.roles.pooled._CELLS_AT_ONCE", 1000)
    pieces = rb.run(problem, horizon=12, prior="pooled", engine="local", actors=2)
    assert pieces.decisions_digest == whole.decisions_digest
    assert pieces.communication.round_trips > whole.communication.round_trips
