"""The exact joint Markov decision process of a few arms: N joint states and A feasible sets of arms.

A policy is an (N, A) array of probabilities. Joint states count in row-major order over the arms.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from rb_distributed.algorithm.planning.wide import relative_values
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.blas import one_blas_thread
from rb_distributed.errors import InputError
from rb_distributed.problem.scales import WIDE, centre_of, fine_span, finest

MAX_JOINT_STATES = 2_500
MAX_JOINT_CHOICES = 200_000  # N × A
MAX_JOINT_ARMS = 16
_NEARLY_ONE = 1 - 1e-8  # stands in for average reward, and is safe with several recurrent classes


def check_joint_size(sizes: Array, budget: int, at_most: bool) -> None:
    """Raise InputError if arms with these numbers of states are too many to solve exactly."""
    count = len(sizes)
    if count <= MAX_JOINT_ARMS:
        states = math.prod(sizes.tolist())
        sets = sum(math.comb(count, m) for m in range(0 if at_most else budget, budget + 1))
        if states <= MAX_JOINT_STATES and states * sets <= MAX_JOINT_CHOICES:
            return
    raise InputError(
        f"arms: {count:,} arms with up to {sizes.max()} states are too many for the exact joint solver, "
        f"whose limits are {MAX_JOINT_ARMS} arms, {MAX_JOINT_STATES:,} joint states and "
        f"{MAX_JOINT_CHOICES:,} pairs of joint state and action"
    )


class JointModel:
    """`transitions[i]` is (2, S_i, S_i) and `rewards[i]` is (2, S_i)."""

    def __init__(
        self, transitions: Sequence[Array], rewards: Sequence[Array], budget: int, at_most: bool
    ) -> None:
        self.transitions = transitions
        self.shape = tuple(r.shape[-1] for r in rewards)
        count = len(rewards)
        check_joint_size(np.array(self.shape), budget, at_most)
        sets = (itertools.combinations(range(count), m) for m in range(0 if at_most else budget, budget + 1))
        self.actions = np.array(
            [[i in chosen for i in range(count)] for chosen in itertools.chain(*sets)], int
        )
        self.states = np.indices(self.shape).reshape(count, -1).T
        centres = list(map(centre_of, rewards))
        self.shift = sum(centres)  # `rewards` leaves it out
        self.rewards = np.zeros((len(self.states), len(self.actions)))
        for i, own in enumerate(rewards):
            self.rewards += (own - centres[i]).T[self.states[:, [i]], self.actions[:, i]]
        span = float(np.ptp(self.rewards))
        fine = finest(map(fine_span, rewards))
        self._wide = WIDE * span > count * fine
        self._scale = fine if self._wide else span

    @one_blas_thread()
    def optimal_policy(self, discount: float = 1.0, indifference: float = 1e-11) -> Array:
        """By policy iteration. Actions within `indifference` of the rewards' scale share the probability."""
        discount = min(discount, _NEARLY_ONE)
        everywhere = np.arange(len(self.states))
        choice = self.rewards.argmax(axis=1)
        tried = set()
        while choice.tobytes() not in tried:  # so that rounding cannot make it go round for ever
            tried.add(choice.tobytes())
            values = self._values(self._rows(everywhere, self.actions[choice]), choice, discount)
            q = self.rewards + discount * np.column_stack([self._expect(values, a) for a in self.actions])
            top = q.max(axis=1, keepdims=True)
            best = q >= top - np.maximum(indifference * self._scale, 2e-15 * np.abs(top))
            choice = np.where(best[everywhere, choice], choice, q.argmax(axis=1))
        return _evenly(best)

    def _values(self, chain: Array, choice: Array, discount: float) -> Array:
        # The constant term shifts all values alike, and keeps them small as the discount nears 1.
        system = np.eye(len(chain)) - discount * chain + discount / len(chain)
        earned = self.rewards[np.arange(len(chain)), choice]
        if self._wide:
            return relative_values(chain, np.linalg.inv(system), earned, discount)
        return np.linalg.solve(system, earned - self.rewards.min())

    def index_policy(self, tables: Sequence[Array]) -> Array:
        """Activate the highest indices, `tables[i]` being (S_i,), with ties broken at random."""
        indices = np.column_stack([table[self.states[:, i]] for i, table in enumerate(tables)])
        # Signed ranks add up exactly. The 1 makes a zero index a loss, which matters under "at-most".
        levels, ranks = np.unique(np.append(indices, 0.0), return_inverse=True)
        scores = (2 * (ranks[:-1].reshape(indices.shape) - np.searchsorted(levels, 0.0)) - 1) @ self.actions.T
        return _evenly(scores == scores.max(axis=1, keepdims=True))

    def chain(self, policy: Array) -> Array:
        """The joint transition matrix under a policy, (N, N)."""
        chain = np.zeros((len(self.states),) * 2)
        for weights, action in zip(policy.T, self.actions, strict=True):
            used = weights.nonzero()[0]
            chain[used] += weights[used, None] * self._rows(used, np.tile(action, (len(used), 1)))
        return chain

    @one_blas_thread()
    def gain(self, policy: Array, initial: Sequence[Array]) -> float:
        """The long-run reward per step, from the arms' initial distributions."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        chain = self.chain(policy)
        rewards = (policy * self.rewards).sum(axis=1)
        _, label = connected_components(csr_array(chain), connection="strong")
        leaks = ((chain > 0) & (label[:, None] != label)).any(axis=1)
        transient = np.isin(label, label[leaks])
        gains = np.zeros(len(chain))
        for closed in np.unique(label[~transient]):
            inside = label == closed
            system = np.eye(inside.sum()) - chain[np.ix_(inside, inside)] + 1
            gains[inside] = np.linalg.solve(system.T, np.ones(len(system))) @ rewards[inside]
        system = np.eye(transient.sum()) - chain[np.ix_(transient, transient)]
        gains[transient] = np.linalg.solve(system, chain[transient] @ gains)
        return float(functools.reduce(np.kron, initial) @ gains) + self.shift

    def _rows(self, states: Array, actions: Array) -> Array:
        """The joint transition rows of these joint states, each under its own action."""
        rows = np.ones((len(states), 1))
        for i, matrices in enumerate(self.transitions):
            own = matrices[actions[:, i], self.states[states, i]]
            rows = (rows[:, :, None] * own[:, None, :]).reshape(len(states), rows.shape[1] * own.shape[1])
        return rows

    def _expect(self, values: Array, action: Array) -> Array:
        """P_action · values, one arm at a time, without forming the joint matrix."""
        for matrices, own in zip(self.transitions, action, strict=True):
            values = (matrices[own] @ values.reshape(matrices.shape[-1], -1)).T
        return values.reshape(-1)


def _evenly(best: Array) -> Array:
    return np.asarray(best / best.sum(axis=1, keepdims=True))
