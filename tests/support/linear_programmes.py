"""The programmes behind the prices, written out for HiGHS.

Transitions are (n, A, S, S), rewards (n, A, S), costs (n, B, A, S) and budgets (B,).
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def relaxation(transitions, rewards, costs, budgets, exactly):
    """The most that n arms earn per step in the long run, if the budgets hold on average."""
    leaving, arriving, spending = _operators(transitions, costs)
    count = len(rewards)
    totals = sparse.kron(sparse.eye(count), np.ones((1, rewards[0].size)))
    flows = sparse.vstack([leaving - arriving, totals])
    return _maximum(
        rewards, flows, np.r_[np.zeros(leaving.shape[0]), np.ones(count)], spending, budgets, exactly
    )


def finite_programme(transitions, rewards, costs, states, budgets, exactly, steps, discount=1.0):
    """The most that they earn in so many steps from `states`, if the budgets hold on average in each."""
    leaving, arriving, spending = _operators(transitions, costs)
    flows = sparse.kron(sparse.eye(steps), leaving) - sparse.kron(sparse.eye(steps, k=-1), arriving)
    starts = np.zeros((steps, *rewards.shape[::2]))
    starts[0, np.arange(len(states)), states] = 1
    discounted = np.multiply.outer(discount ** np.arange(steps), rewards)
    each_step = sparse.kron(sparse.eye(steps), spending)
    return _maximum(discounted, flows, starts.ravel(), each_step, np.tile(budgets, steps), exactly)


def _operators(transitions, costs):
    count, actions, size, _ = transitions.shape
    leaving = sparse.kron(sparse.eye(count), np.tile(np.eye(size), actions))
    arriving = sparse.block_diag([own.reshape(-1, size).T for own in transitions])
    return leaving, arriving, sparse.csr_array(costs.swapaxes(0, 1).reshape(costs.shape[1], -1))


def _maximum(rewards, flows, totals, spending, budgets, exactly):
    if exactly:
        limits = {"A_eq": sparse.vstack([flows, spending]), "b_eq": np.r_[totals, budgets]}
    else:
        limits = {"A_eq": flows, "b_eq": totals, "A_ub": spending, "b_ub": budgets}
    found = linprog(-rewards.ravel(), **limits)
    assert found.success
    return -found.fun
