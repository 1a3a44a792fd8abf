"""Whether the oracle's policy falls further below the relaxation's bound than any policy would have to.

Regret is measured against that policy, so it cannot show this. Three things keep even the best policy from
the bound, and a shortfall is reported only beyond their sum:

- The relaxation activates the budget on average, give or take σ arms. A policy must act otherwise on about
  that many at each step.
- The arms may need longer than the run to get from their initial states to the best ones, or never can.
- The rewards of one run are noisy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.planning.kinds import Kind
from rb_distributed.algorithm.planning.relaxation import Relaxed, relax
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY, in_words
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError
from rb_distributed.problem.model import Problem
from rb_distributed.problem.scales import fine_span, finest
from rb_distributed.runs.bound import stand_ins

_LEAST_STEPS = 20
_LONGEST_MEMORY = 100_000
_BATCHES = 10
_SAMPLING_ERROR = 0.1  # of an estimated bound, as a share of its gain over random play
_PENALTY = 1e3  # times the rewards' scale: a loss that a policy avoids if it has any choice


class Shortfall(NamedTuple):
    """`bound` is None for arms that end, and for those with too many states to find it quickly."""

    bound: float | None
    warnings: list[str]
    is_estimate: bool = False
    prices: Array | None = None  # of the budgets, at the bound


def judge_oracle(problem: Problem, rewards: Array, random: Array, policy: str = DEFAULT_POLICY) -> Shortfall:
    """`rewards` (T,) are those of that policy of the true model, and `random` those of random play."""
    arms = None if problem.arms_end else stand_ins(problem, len(rewards))
    if arms is None:
        return Shortfall(None, [])
    try:
        own_bound, *_, prices = relax(arms.kinds, problem.budgets, problem.at_most)
        bound = own_bound + arms.correction
        doubt = _SAMPLING_ERROR * abs(bound - random.mean()) if arms.are_a_sample else 0.0
        # The bound is for arms that are seen, so it says little about the policy for others. And what
        # keeping a budget at every step must cost is worked out only for a number of arms.
        can_judge = (
            len(rewards) >= _LEAST_STEPS and observation_of(problem).sees_states and problem.counts_arms
        )
        as_theirs = rewards - arms.correction + doubt
        if not can_judge or unexplained_share(problem, arms.kinds, as_theirs, own_bound) <= 1:
            return Shortfall(bound, [], arms.are_a_sample, prices)
    except RunError:  # a finished run is worth more than its bound
        return Shortfall(None, [])
    discounted = f", or its discount of {problem.discount:g} is short-sighted" if problem.discount < 1 else ""
    warning = (
        f"{in_words(policy)} of the true model earns {rewards.mean():,.6g} a step, further below the bound "
        f"of {bound:,.6g} than {problem.arms:,} arms and {len(rewards):,} steps explain. That policy may "
        f"suit these arms poorly{discounted}; regret is measured against it, and does not show it"
    )
    return Shortfall(bound, [warning], arms.are_a_sample, prices)


def unexplained_share(problem: Problem, kinds: Sequence[Kind], rewards: Array, bound: float) -> float:
    """The gap to the bound, in units of the slack that is to be expected."""
    early, late = np.array_split(rewards - bound, 2)
    batches = np.array([batch.mean() for batch in np.array_split(late, _BATCHES)])
    scale = finest(fine_span(kind.rewards) for kind in kinds)
    slack = 3 * batches.std(ddof=1) / math.sqrt(_BATCHES) + 3 * max(late.mean() - early.mean(), 0)
    slack += 1e-6 * problem.arms * scale + 1e-13 * abs(bound)  # rounding
    if -late.mean() <= slack:
        return float(-late.mean() / slack)
    discount = 1 - 1 / min(len(rewards), _LONGEST_MEMORY)
    reachable = relax(kinds, problem.budgets, problem.at_most, discount)
    weights = (1 - discount) * discount ** np.arange(len(rewards))
    weighted = weights @ (rewards - bound) + (1 - weights.sum()) * late.mean()
    gap = min(-late.mean(), reachable.bound - bound - max(weighted, late.mean()))
    return float(gap / (slack + _cost_of_an_exact_budget(kinds, reachable, problem.at_most, scale)))


def _cost_of_an_exact_budget(kinds: Sequence[Kind], relaxed: Relaxed, at_most: bool, scale: float) -> float:
    starts = np.cumsum([0, *(len(kind.initial) for kind in kinds[:-1])])
    passive, active = np.add.reduceat(relaxed.arms, starts, axis=1)
    sigma = math.sqrt(max((passive * active / (passive + active)).sum(), 0))
    costs = []
    for action in range(2):
        order = relaxed.losses[1 - action].argsort()
        arms = relaxed.arms[action, order]
        losses = relaxed.losses[1 - action, order]
        ordinary = arms[losses < _PENALTY * scale].sum()
        needed = 0 if at_most and not action else 4 * sigma + 1  # "at-most" never forces an activation
        taken = np.diff(np.minimum(arms.cumsum(), max(ordinary, needed)), prepend=0)
        costs.append(taken @ losses / max(taken.sum(), 1e-300))
    return float(sigma * max(costs))
