"""A few steps of a tiny problem that uses a plan's kernels, so that no real step waits for the compiler."""

import numpy as np

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.protocol import C
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.common.numerics.arrays import keep_freed_memory
from rb_distributed.engines.direct import connect_directly
from rb_distributed.problem.features import Features
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

_LARGE = 40  # any number of states that takes the index kernel for large arms
_STEPS = 6
_COST = 1.5


def rehearsal_of(plan: Plan[C]) -> Plan[C]:
    problem = plan.problem
    sizes = [min(group.size, _LARGE) for group in problem.group]
    has_candidates = any(group.candidates for group in problem.group)
    groups = _lone_arm("small", min(sizes), False), _lone_arm("large", max(sizes), has_candidates)
    tiny = Problem(budget=1, cooldown=int(any(problem.rules)), observed=problem.observed, group=groups)
    if not problem.counts_arms:
        tiny = Problem(budget=_COST * 2, group=tuple(_with_costs(group, problem) for group in groups))
    method = plan.without_function().method.model_copy(update={"seed": 0})
    features = {0: Features.of([[0.0]], [False])} if plan.features else {}
    return Plan(tiny, method, plan.protocol.for_two_arms(), np.arange(2, dtype=np.int32), _STEPS, features)


def rehearse(rehearsal: Plan[Coordinator]) -> None:
    keep_freed_memory()
    connect_directly(rehearsal).rehearse()


def _with_costs(group: Group, problem: Problem) -> Group:
    actions = *group.actions, *map(str, range(2, problem.actions))
    cost = np.full(group.size, _COST)
    cost[0] /= 1 + any(own.costs_go_by_state for own in problem.group)
    transitions = dict.fromkeys(actions, "reset") | dict(group.transitions)
    costs = dict.fromkeys(actions[1:], cost)
    return Group.model_validate(
        dict(group) | {"actions": actions, "transitions": transitions, "costs": costs}
    )


def _lone_arm(name: str, size: int, has_candidates: bool) -> Group:
    fields = {
        "name": name,
        "count": 1,
        "states": size,
        "rewards": {"active": range(size)},
        "transitions": {"passive": "frozen", "active": "reset"},
        "candidates": {"passive": [np.eye(size)] * 2} if has_candidates else None,
    }
    return Group.model_validate(fields)
