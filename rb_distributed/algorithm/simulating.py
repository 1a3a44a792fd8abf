"""The plan of a simulation. What may be combined follows from what learner and protocol declare."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.learning.method import Method, name_of
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, SHARDED, ProtocolKind
from rb_distributed.algorithm.protocols.unlike_shards import unlike_shards
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator
from rb_distributed.common.checking import Checked, explained, one_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_HORIZON
from rb_distributed.problem.arrays import simulated_features, simulated_groups
from rb_distributed.problem.feature_doubts import kind_warnings
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Problem

Simulation = Plan[SimulationCoordinator]
_COARSE = 1e14  # a step's reward, in spans of one arm's, at which rounding reaches about 1% of that


class Running(Checked):
    """How long a simulation runs and how its sides talk. Neither changes a decision."""

    horizon: int = Field(ge=1, le=MAX_HORIZON)
    protocol: Annotated[str, one_of(PROTOCOLS)]


def simulating(problem: Problem, method: Method, horizon: int, protocol: str | None = None) -> Simulation:
    """Raises InputError if the parts do not fit. Without a protocol, the fastest in one process serves."""
    if problem.observed == "on-action" and not method.kind.on_action:
        able = ", ".join(name for name, kind in LEARNERS.items() if kind.on_action)
        raise InputError(
            f"learner: {name_of(method.learner)} needs every arm's state at every step, but these are "
            f"observed on action; use {able}"
        )
    if method.shards > 1:
        return _in_shards(simulating(problem, Method(seed=method.seed), horizon, protocol), method, protocol)
    serving = [name for name, kind in PROTOCOLS.items() if not _conflict(problem, method, kind)]
    if protocol is None:
        protocol = max(serving, key=lambda name: PROTOCOLS[name].plays_tables)
    with explained():
        horizon = Running(horizon=horizon, protocol=protocol).horizon
    problem.check_simulable()
    if problem.observed == "irregularly":  # a simulation leaves no gaps
        problem = problem.changed(observed="always")
    kind = PROTOCOLS[protocol]
    if conflict := _conflict(problem, method, kind):
        raise InputError(f"protocol: {protocol!r} {conflict}; use {' or '.join(serving)}")
    sides = kind.joint_sides if method.kind.joint and kind.joint_sides else kind.sides
    if any(problem.rules):
        _check_rules(problem, method)
        sides = kind.ruled_sides or sides
    plan = Plan(problem, method, sides(), simulated_groups(problem), horizon, _features(problem, method))
    if method.kind.joint:
        if problem.arms_end:
            raise InputError(f"learner: {method.learner} plays an exact policy, which knows no final states")
        if method.doubling == "local":
            raise InputError(f"doubling: {method.learner} solves all arms together, so it cannot be 'local'")
        plan.check_exactly_solvable()
    return plan


def as_oracle(plan: Simulation) -> Simulation:
    """The Whittle policy of the true model, on the same random numbers."""
    return simulating(plan.problem, Method(seed=plan.method.seed, learner="oracle"), plan.horizon)


def cautions(plan: Simulation) -> list[str]:
    """What a plan can run with, but its user may not expect."""
    problem = plan.problem
    shards = plan.method.shards
    found = []
    if any(problem.rules):
        fewest = int(_selectable(problem, plan.method).min())
        if surplus := problem.rules.surplus(fewest, problem.budget / shards):
            found.append(f"{surplus} in the emptiest shard" if shards > 1 else surplus)
    if unlike := unlike_shards(problem, plan.group, shards):
        found.append(unlike)
    if plan.method.pooled:
        found += _feature_doubts(problem)
    if drowned := problem.drowned_rewards(_COARSE):
        found.append(drowned)
    if plan.method.pooled and any(g.features and not isinstance(g.features, dict) for g in problem.group):
        found.append("features that have names but no values play no part in a simulation")
    return found


def _feature_doubts(problem: Problem) -> list[str]:
    doubts = []
    for group in problem.group:
        if isinstance(group.features, dict):
            for name, values in group.features.items():
                doubts += kind_warnings(name, values, name in group.categories)
    return list(dict.fromkeys(doubts))


def _in_shards(plan: Simulation, method: Method, protocol: str | None) -> Simulation:
    if conflict := _conflict(plan.problem, method, SHARDED):
        raise InputError(f"shards: each {conflict}; leave --shards out")
    if protocol not in (None, next(iter(PROTOCOLS))):
        raise InputError(
            f"shards: send no message per step, so protocol {protocol!r} has no part; leave it out"
        )
    if method.shards > plan.arms:
        raise InputError(f"shards: {method.shards:,} is more than the {plan.arms:,} arms")
    _check_rules(plan.problem, method)
    return replace(plan, method=method, sides=SHARDED.sides(), features=_features(plan.problem, method))


def _check_rules(problem: Problem, method: Method) -> None:
    if method.kind.joint:
        raise InputError(f"learner: {method.learner} plays an exact policy, which knows nothing of the rules")
    if problem.max_wait is None:
        return
    share, remainder = divmod(problem.budget, method.shards)
    if remainder:
        raise InputError(
            f"shards: max_wait needs the same budget in every period, and {problem.budget:,} / "
            f"{method.shards:,} is not whole"
        )
    if shortage := problem.rules.shortage(int(_selectable(problem, method).max()), share):
        raise InputError(f"{shortage} in the fullest shard" if method.shards > 1 else shortage)


def _selectable(problem: Problem, method: Method) -> Array:
    """How many arms of each shard are no controls."""
    arms = np.flatnonzero(~problem.rules.controls(method.seed, range(problem.arms)))
    return np.bincount(arms % method.shards, minlength=method.shards)


def _features(problem: Problem, method: Method) -> dict[int, Features]:
    return simulated_features(problem) if method.pooled else {}


def _conflict(problem: Problem, method: Method, protocol: ProtocolKind) -> str | None:
    if problem.observed == "on-action":  # where every learner keeps tables by age
        return "sends every arm's states, which only acting shows here" if protocol.sends_states else None
    if method.kind.joint and not protocol.joint_sides:
        return f"ranks arms by index, but {method.learner} needs every arm's state and sampled model"
    if protocol.plays_tables and not method.kind.keeps_indices:
        return f"plays from fixed index tables, but {method.learner} changes its indices at every step"
    return None
