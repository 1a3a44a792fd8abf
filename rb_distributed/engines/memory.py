"""How much memory a plan takes, estimated generously before it starts."""

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.common.units import byte_size
from rb_distributed.errors import InputError

ACTOR_BYTES = 150 * 2**20  # a Ray worker with NumPy and the kernels loaded
RAY_BYTES = 400 * 2**20  # Ray's own processes on a laptop
_SHARD_BYTES = 12_000  # a shard's objects, whatever its arms


def bytes_per_arm(plan: Plan[Coordinator]) -> int:
    """What the learner and the protocol keep of each."""
    problem = plan.problem
    width = problem.width
    own = (plan.method.kind.bytes_per_cell * width**2 + 48 * width) * problem.actions // 2 + 100
    own += (
        48 * problem.actions * width * problem.learns_rewards
    )  # three numbers for each cell, and their snapshot
    if plan.method.kind.has_posterior:  # the result's weights
        own += 8 * max(group.candidate_count for group in problem.group)
    own += policy_of(plan.method).bytes_per_arm(width, plan.method) * problem.actions // 2
    if not problem.counts_arms:  # its costs, in the plans and in the purse
        own += 48 * len(problem.budgets) * problem.actions * width
    return own + plan.observation.bytes_per_arm(width) + plan.protocol.bytes_per_arm() * problem.actions // 2


def arm_bytes(plan: Plan[Coordinator]) -> int:
    """A generous estimate of what the arms take in all processes together."""
    cells = plan.problem.width**2
    groups = plan.problem.group
    own_models = sum(g.count or 0 for g in groups for _, own in g.transitions if getattr(own, "ndim", 0) == 3)

    priors = sum(own.numbers.size * 60 + len(own.numbers) * cells * 80 for own in plan.features.values())
    shards = (plan.protocol.shards - 1) * (_SHARD_BYTES + len(groups) * cells * 64)
    return (
        shards
        + priors
        + simulator_bytes(plan)
        + plan.arms * bytes_per_arm(plan) * 3 // 2
        + own_models * cells * 8 * (5 if plan.protocol.coordinator_simulates else 2)
    )


def simulator_bytes(plan: Plan[Coordinator]) -> int:
    """The objects, and a byte for each action, which a snapshot holds in up to three copies."""
    return plan.arms * (plan.simulators.bytes_per_arm + 3 * plan.horizon) if plan.simulators else 0


def process_bytes(plan: Plan[Coordinator]) -> int:
    """What each actor takes whatever its share of the arms."""
    imported = plan.simulators.bytes_per_process if plan.simulators else 0
    groups, width = plan.problem.group, plan.problem.width
    own_rewards = sum(group.count or 0 for group in groups if group.rewards_differ)
    return ACTOR_BYTES + imported + (len(groups) * width + own_rewards) * width * 64


def check_memory(plan: Plan[Coordinator], processes: int, free: int, cpus: int = 1) -> None:
    """Refuse a layout that cannot fit in `free` bytes, and name one that would."""
    arms = arm_bytes(plan)
    each = process_bytes(plan)
    if arms + processes * each <= free:
        return
    fitting = (free - arms) // each - 1
    if fitting >= 1:
        advice = f"--actors {min(fitting, cpus)} would fit"
        advice += f", and --engine local plays all {processes - 1:,} in one process, with the same messages"
    elif arms <= free:
        advice = "--engine local would fit"
    else:
        advice = f"about {int(plan.arms * max(free, 0) / arms):,} arms would fit with --engine local"
    layout = f"on {processes - 1:,} actors" if processes else "in one process"
    raise InputError(
        f"actors: {plan.arms:,} arms {layout} need about {byte_size(arms + processes * each)} of "
        f"memory, and {byte_size(max(free, 0))} is free; {advice}"
    )
