"""What a policy by prices makes of a problem's true model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.policies.models import bids_by_state
from rb_distributed.algorithm.policies.prices import Clearing, PricedArms
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import playing
from rb_distributed.problem.arrays import bid_shape
from rb_distributed.problem.model import Problem

_STEPS = 2000


@dataclass(frozen=True)
class PolicyAnalysis:
    """From a simulation of 2,000 steps. `gain` is the mean reward of a step in its second half.

    At its end, `price` is the clearing price of one action. `bids` are, for each group's first arm, what
    acting gains in each state at that price, before paying it. A group without arms has none. With several
    budgets there is a price for each, and with more than two actions a bid for each but the first.
    """

    name: str
    gain: float
    price: Any
    bids: dict[str, list[Any]]


def analyse_policy(problem: Problem, policy: str) -> PolicyAnalysis:
    plan = simulating(problem, Method(learner="oracle", policy=policy), _STEPS)
    with playing(plan) as (coordinator, (block,)):
        rewards = coordinator.advance(math.inf).rewards
    clearing = coordinator.side.choosing
    assert isinstance(clearing, Clearing)
    assert isinstance(block, ArmSide)
    arms = block.offering
    assert isinstance(arms, PricedArms)
    by_kind = bids_by_state(arms.values().q, arms.planner.is_allowed, clearing.unit)
    bids = {}
    for g, first_arm in zip(*np.unique(plan.group, return_index=True), strict=True):
        group = problem.group[g]
        own = by_kind[arms.models.kind_of_arm[first_arm], : group.size, : len(group.actions) - 1]
        bids[group.name] = own.reshape(group.size, *bid_shape(len(group.actions))).tolist()
    gain = float(rewards[_STEPS // 2 :].mean())
    prices = (clearing.prices * clearing.unit / block.setup.arms.cost_scales).tolist()
    return PolicyAnalysis(plan.method.policy, gain, prices if len(prices) > 1 else prices[0], bids)
