"""QWI, the paper's baseline: Q-learning of Whittle indices (Avrachenkov and Borkar, arXiv 2004.14427).

Each arm keeps a table Q_k and a subsidy λ_k per state k. After a transition (s, u, r, s') at step t,
with ν the visits of (s, u):

    Q_k(s,u) += C / ceil(ν/500) · (r + (1-u) λ_k + max_v Q_k(s',v) - mean(Q_k) - Q_k(s,u))
    λ_k      += C' / (1 + ceil(t ln t / 500)) · (Q_k(k,1) - Q_k(k,0))

The rules follow public implementations rather than that paper. They differ on whether λ moves at every step
or at every n-th. The default period is n, up to LONGEST_PERIOD, which gives QWI the lower regret in both of
the paper's environments. λ's steps add up to only about log log t, so at small rates it stays far from the
true indices.
"""

import math
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.exploring import EpsilonGreedy
from rb_distributed.algorithm.learning.settings import QwiSettings
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import Arms

LONGEST_PERIOD = 80  # the paper's most arms; with thousands, λ would otherwise never move
_DIVERGED = 1e200  # far beyond any reward, and still far from overflowing


class _Tables(NamedTuple):
    group: Array
    sizes: Array
    rewards: Array  # (arms,) of this step
    q: Array  # (arms, state, action, k)
    q_sums: Array  # (arms, k)
    subsidies: Array  # (arms, k)
    visits: Array  # (arms, action, state)


class Qwi(EpsilonGreedy):
    saved = ("tables_by_name",)

    def __init__(self, arms: Arms, seed: int, settings: QwiSettings) -> None:
        super().__init__(arms, seed)
        self.settings = settings
        self.period = settings.period or min(arms.total, LONGEST_PERIOD)
        count = len(arms)
        width = arms.width
        self.tables = _Tables(
            group=read_only(arms.group),
            sizes=read_only(arms.sizes),
            rewards=np.zeros(count),
            q=np.zeros((count, width, 2, width)),
            q_sums=np.zeros((count, width)),
            subsidies=self.estimates,
            visits=np.zeros((count, 2, width), np.int32),
        )

    def exploration(self, step: int) -> float:
        return self.settings.exploration

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        slowdown = 1 + math.ceil(step * math.log(step) / 500)
        subsidy_rate = 0.0 if step % self.period else self.settings.subsidy_rate / slowdown
        self.tables.rewards[:] = self.rewards_of(states, actions[0])
        _update(self.tables, states, actions, successors, self.settings.q_rate, subsidy_rate)
        if subsidy_rate and not (np.abs(self.estimates) < _DIVERGED).all():
            raise InputError(f"learner: qwi's indices have diverged by step {step:,}; lower its subsidy_rate")
        return False

    @property
    def tables_by_name(self) -> dict[str, Array]:
        tables = self.tables
        return {"table": tables.subsidies, "q": tables.q, "q_sums": tables.q_sums, "visits": tables.visits}


@kernel
def _update(
    tables: _Tables, states: Array, actions: Array, successors: Array, q_rate: float, subsidy_rate: float
) -> None:
    q = tables.q
    sums = tables.q_sums
    subsidies = tables.subsidies
    for i in range(len(states)):
        state = np.uint16(states[i])
        action = np.uint8(actions[0, i])
        successor = np.uint16(successors[0, i])
        size = tables.sizes[tables.group[i]]
        reward = tables.rewards[i]
        tables.visits[i, action, state] += 1
        rate = q_rate / ((tables.visits[i, action, state] + 499) // 500)
        share = 0.5 / size
        for k in range(size):
            future = max(q[i, successor, 0, k], q[i, successor, 1, k]) - sums[i, k] * share
            change = rate * (reward + (0.0 if action else subsidies[i, k]) + future - q[i, state, action, k])
            q[i, state, action, k] += change
            sums[i, k] += change
            subsidies[i, k] += subsidy_rate * (q[i, k, 1, k] - q[i, k, 0, k])
