"""What a policy by prices makes of a problem's true model."""

import math
from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.policies.prices import Clearing, PricedArms
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import playing
from rb_distributed.problem.model import Problem

_STEPS = 2000


@dataclass(frozen=True)
class PolicyAnalysis:
    """From a simulation of 2,000 steps. `gain` is the mean reward of a step in its second half.

    At its end, `price` is the clearing price of one action. `bids` are, for each group's first arm, what
    acting gains in each state at that price, before paying it. A group without arms has none.
    """

    name: str
    gain: float
    price: float
    bids: dict[str, list[float]]


def analyse_policy(problem: Problem, policy: str) -> PolicyAnalysis:
    plan = simulating(problem, Method(learner="oracle", policy=policy), _STEPS)
    with playing(plan) as (coordinator, (block,)):
        rewards = coordinator.advance(math.inf).rewards
    clearing = coordinator.side.choosing
    assert isinstance(clearing, Clearing)
    assert isinstance(block, ArmSide)
    arms = block.offering
    assert isinstance(arms, PricedArms)
    bids = {}
    for g, first_arm in zip(*np.unique(plan.group, return_index=True), strict=True):
        group = problem.group[g]
        passive, active = arms.values().q[arms.models.kind_of_arm[first_arm], :, : group.size]
        own = (active - passive) * clearing.unit
        own[group.final_numbers] = 0
        bids[group.name] = own.tolist()
    gain = float(rewards[_STEPS // 2 :].mean())
    return PolicyAnalysis(plan.method.policy, gain, float(clearing.prices[0] * clearing.unit), bids)
