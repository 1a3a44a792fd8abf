"""The pooled prior."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats
from support import copies_of, mixed_problem

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.learning.posterior import empty_posterior
from rb_distributed.algorithm.learning.priors import pooling
from rb_distributed.algorithm.simulating import simulating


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


@pytest.mark.parametrize("rule", ["exactly", "at-most"])
@pytest.mark.parametrize("budget", [1, 4, 6, 8, 11])
def test_round_robin_takes_turns_at_the_rarer_action(budget, rule):
    problem = rb.environment("link-scheduling", 12).changed(budget=budget, budget_rule=rule)
    actions = rb.run(problem, horizon=60, learner="round-robin", engine="local", record=True).record.actions
    turns = ~actions if budget > 6 else actions
    for arm in turns.T:
        assert set(np.diff(np.flatnonzero(arm))) == {12 // min(budget, 12 - budget)}
