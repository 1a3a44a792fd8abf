"""Problems with costs, and answers about them that share no code with the product."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag

import rb_distributed as rb


def unlike_arms(count, states=5, actions=3, budgets=1, seed=0, by_state=False):
    """Random arms, on which a dearer action earns more. The budgets pay for about a third of the dearest."""
    random = np.random.default_rng(seed)
    names = [f"a{action}" for action in range(actions)]
    transitions = random.dirichlet(np.full(states, 0.5), (actions, count, states))
    rewards = np.sort(random.random((actions, count, states)), axis=0)
    costs = np.sort(random.integers(1, 6, (budgets, actions - 1, count, states if by_state else 1)), axis=1)
    tables = {
        f"b{b}": dict(zip(names[1:], np.broadcast_to(own, rewards[1:].shape), strict=True))
        for b, own in enumerate(costs)
    }
    group = rb.Group(
        count=count,
        states=states,
        actions=names,
        rewards=dict(zip(names, rewards, strict=True)),
        transitions=dict(zip(names, transitions, strict=True)),
        costs=tables,
    )
    return rb.Problem(budget=dict.fromkeys(tables, max(count, 5)), group=[group])


def each_arm(problem):
    """Its transitions (A, S, S), rewards (A, S) and costs (B, A, S), from the keys as they were given."""
    budgets = list(problem.budget) if isinstance(problem.budget, dict) else [None]
    for group in problem.group:
        rows = group.count, group.size
        moves = [np.broadcast_to(group.matrices(a), (*rows, group.size)) for a in range(len(group.actions))]
        rewards = [np.broadcast_to(0 if own is None else own, rows) for _, own in group.rewards]
        tables = [group.costs.get(name, {}) if name else group.costs for name in budgets]
        costs = [[np.broadcast_to(own.get(word, 0), rows) for word in group.actions] for own in tables]
        yield from zip(np.stack(moves, 1), np.stack(rewards, 1), np.moveaxis(costs, 2, 0), strict=True)


def tally(problem, record):
    """Each step's reward (T,) and spending (T, B)."""
    arms = list(zip(each_arm(problem), record.actions.T.astype(int), record.states.T, strict=True))
    earned = sum(rewards[actions, states] for (_, rewards, _), actions, states in arms)
    return earned, sum(costs[:, actions, states].T for (_, _, costs), actions, states in arms)


def _balance(moves):
    actions, size, _ = moves.shape
    return np.vstack([np.tile(np.eye(size), actions) - moves.reshape(-1, size).T, np.ones(actions * size)])


def bound_by_highs(problem, budgets=None):
    moves, rewards, costs = zip(*each_arm(problem), strict=True)
    return -linprog(
        -np.concatenate([own.ravel() for own in rewards]),
        A_ub=np.hstack([own.reshape(len(own), -1) for own in costs]),
        b_ub=problem.budgets if budgets is None else budgets,
        A_eq=block_diag(list(map(_balance, moves))),
        b_eq=np.concatenate([np.eye(own.shape[-1] + 1)[-1] for own in moves]),
    ).fun


def optimal_gain(problem):
    """Of the best policy that keeps the budgets in every step, by relative value iteration on all arms."""
    arms = list(each_arm(problem))
    values = np.zeros([moves.shape[-1] for moves, _, _ in arms])
    states = np.indices(values.shape)
    for _ in range(300):
        best = np.full(values.shape, -np.inf)
        for actions in itertools.product(*(range(len(moves)) for moves, _, _ in arms)):
            ahead, earned, spent = values, 0, 0
            for i, ((moves, rewards, costs), action) in enumerate(zip(arms, actions, strict=True)):
                ahead = np.moveaxis(np.tensordot(moves[action], ahead, (1, i)), 0, i)
                earned += rewards[action, states[i]]
                spent += costs[:, action].T[states[i]]
            best = np.maximum(
                best, np.where((spent <= problem.budgets).all(axis=-1), earned + ahead, -np.inf)
            )
        gains, values = best - values, best - best.flat[0]
        if np.ptp(gains) < 1e-9:
            return gains.mean()
    raise AssertionError("it has not converged")
