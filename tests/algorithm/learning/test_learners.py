"""QWI and the pooled prior."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats
from support import CIRCULANT, RESTART, copies_of, mixed_problem

import rb_distributed as rb
from rb_distributed.algorithm.learning import qwi
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.learning.posterior import empty_posterior
from rb_distributed.algorithm.learning.priors import pooling
from rb_distributed.algorithm.learning.qwi import Qwi
from rb_distributed.algorithm.plan import connect_directly
from rb_distributed.algorithm.simulating import simulating


def test_qwi_follows_its_equations():
    arms = simulating(mixed_problem(), Method(), 1).coordinator().arms
    random = np.random.default_rng(0)
    learner = Qwi(arms, 0, period=7)
    size = 3
    arm = 3
    q = np.zeros((size, size, 2))
    subsidies = np.zeros(size)
    visits = np.zeros((size, 2))
    states = np.zeros(7, np.int16)
    for t in range(1, 4000):
        actions = random.random((1, 7)) < 0.5
        successors = random.integers(0, 2, (1, 7), np.int16)
        learner.observe(t, states, actions, successors)
        s = states[arm]
        u = int(actions[0, arm])
        after = successors[0, arm]
        visits[s, u] += 1
        for k in range(size):
            target = arms.rewards[1, u, s] + (1 - u) * subsidies[k] + q[k, after].max() - q[k].mean()
            q[k, s, u] += 0.03 / math.ceil(visits[s, u] / 500) * (target - q[k, s, u])
            subsidies[k] += (
                (t % 7 == 0) * 0.01 / (1 + math.ceil(t * math.log(t) / 500)) * (q[k, k, 1] - q[k, k, 0])
            )
        states = successors[0]
    np.testing.assert_allclose(learner.arrays()["table"][arm, :size], subsidies, atol=1e-10)


@pytest.mark.parametrize(
    ("arm", "steps"), [(CIRCULANT, 100_000), (RESTART, 200_000)], ids=["circulant", "restart"]
)
@pytest.mark.slow
def test_qwi_converges_to_the_known_indices(arm, steps, monkeypatch):
    # The subsidy's steps sum to about log log t, so with the paper's rates this would take for ever.
    monkeypatch.setattr(qwi, "Qwi", partial(Qwi, q_rate=0.3, subsidy_rate=1.0))
    transitions, rewards, indices = arm
    coordinator = connect_directly(
        simulating(copies_of(transitions, rewards, 10, 2), Method(learner="qwi"), steps)
    )
    coordinator.advance(math.inf)
    learned = coordinator.link.blocks[0].learner.arrays()["table"]
    np.testing.assert_allclose(learned.mean(axis=0), indices, atol=0.08)


def test_the_pooled_prior_is_the_maximum_likelihood_one():
    random = np.random.default_rng(0)
    truth = np.array([0.5, 0.2, 1.0])
    problem = copies_of([np.eye(3)] * 2, np.zeros((2, 3)), 3000, 1, prior={"active": "upper-triangular"})
    posterior = empty_posterior(simulating(problem, Method(), 1).coordinator().arms)
    posterior.counts[:, 0, 1] = seen = random.multinomial(20, random.dirichlet(truth, 3000))
    posterior.counts[:, 1, 2] = [1, 0, 5]  # with a move that the prior rules out
    fitted = pooling.fit(
        posterior.prior, [pooling.histogram(posterior.counts, posterior.group, posterior.prior)]
    )[0]
    best = optimize.minimize(
        lambda a: -stats.dirichlet_multinomial.logpmf(seen, np.exp(a), 20).sum(), np.zeros(3)
    )
    np.testing.assert_allclose(fitted[0, 1], np.exp(best.x), rtol=0.02)  # it stops after 30 iterations
    np.testing.assert_allclose(fitted[0, 0], 1)
    np.testing.assert_array_equal(fitted[1] > 0, np.triu(np.ones((3, 3))))


def test_pooling_and_optimism_cut_the_regret():
    problem = rb.environment("link-scheduling", 40)
    plain, pooled, optimistic = (
        rb.run(problem, horizon=3000, engine="local", protocol="episode", **options).regret
        for options in ({}, {"prior": "pooled"}, {"prior": "pooled", "learner": "optimistic"})
    )
    assert optimistic < pooled < plain / 3


def test_a_function_serves_as_a_learner():
    def thompson(belief):
        return rb.whittle_indices(belief.sample(), belief.rewards, belief.discount).indices

    run = partial(rb.run, mixed_problem(), horizon=100, engine="local")
    assert run(learner=thompson).decisions_digest == run().decisions_digest
    with pytest.raises(rb.InputError, match="returned shape"):
        run(learner=lambda belief: belief.uniform())
    with pytest.raises(rb.InputError, match="not a finite number"):
        run(learner=lambda belief: belief.rewards[:, 0] * np.nan)
