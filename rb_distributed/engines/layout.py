"""How many actors the arms are split among, and whether they fit in memory."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.worlds.simulators.tryout import Tryout
from rb_distributed.errors import InputError

ACTOR_BYTES = 150 * 2**20  # a Ray worker with NumPy and the kernels loaded
RAY_BYTES = 400 * 2**20  # Ray's own processes on a laptop
_SHARD_BYTES = 12_000  # a shard's objects, whatever its arms
_WORK_PER_ACTOR = 2000  # its two frames of a step over sockets, in the unit of `work_per_sample`
_SECONDS_PER_WORK = 2e-8
_ARMS_PER_CPU = 10_000  # that are worth asking an autoscaler for
_SIMULATED_SECONDS_PER_CPU = 0.01  # of a step, likewise
MOST_ARMS_WITH_OWN_ACTOR = 16
MAX_ACTORS = 10_000
Side = TypeVar("Side", bound=Coordinator)


@dataclass(frozen=True)
class Layout:
    """`nodes` maps each Ray node, as "address (id)", to its number of arm actors.

    `transport` is the one in use. `warnings` say why, if that is not the first choice, and what a try-out of
    the simulators has found.
    """

    engine: str
    actors: int
    nodes: dict[str, int]
    transport: str
    warnings: tuple[str, ...] = ()


def heeding(tryout: Tryout, plan: Plan[Side]) -> Plan[Side]:
    """The plan, with what its simulators were seen to take in time and memory."""
    return replace(plan, world=tryout.noted_in(plan.simulators)) if plan.simulators else plan


def cpus_wanted(plan: Plan[Coordinator]) -> int:
    """What `--actors auto` asks an autoscaler for."""
    for_simulators = int(_simulated_seconds(plan) / _SIMULATED_SECONDS_PER_CPU)
    return max(plan.arms // _ARMS_PER_CPU, min(for_simulators, _actors_that_pay(plan)))


def _simulated_seconds(plan: Plan[Coordinator]) -> float:
    """In one step of all arms."""
    return plan.arms * plan.simulators.seconds_per_step if plan.simulators else 0.0


def most_actors(plan: Plan[Coordinator]) -> int:
    """An actor holds a whole shard or an arm at least, unless arms may still join."""
    if plan.protocol.shards > 1:
        return plan.protocol.shards
    return plan.arms if plan.protocol.blocks_simulate else MAX_ACTORS


def choose_actors(plan: Plan[Coordinator], actors: str | int, cpus: int) -> int:
    most = most_actors(plan)
    if actors == "auto":
        if most == plan.arms <= max(MOST_ARMS_WITH_OWN_ACTOR, cpus):
            return most
        return min(cpus, most, _actors_that_pay(plan))
    count = max(plan.arms, 1) if actors == "per-arm" else int(actors)
    if count > most and plan.protocol.blocks_simulate:
        raise InputError(
            f"actors: {count:,} is more than the {most:,} {'arms' if most == plan.arms else 'shards'}"
        )
    if count > MAX_ACTORS:
        raise InputError(f"actors: {count:,} is past the limit of {MAX_ACTORS:,}; --actors auto would fit")
    return count


def _actors_that_pay(plan: Plan[Coordinator]) -> int:
    """K actors share a step's work W, but each costs the coordinator c. W/K + cK is least at √(W/c)."""
    protocol = plan.protocol
    if protocol.shards > 1 or not protocol.blocks_simulate or callable(plan.method.learner):
        return MAX_ACTORS  # no message goes with a step, or the work is unknown
    work = plan.arms * plan.observation.work_per_sample(plan.problem.width)
    simulated_work = _simulated_seconds(plan) / _SECONDS_PER_WORK
    return math.ceil(math.sqrt((work + simulated_work) / _WORK_PER_ACTOR))


def actors_that_fit(plan: Plan[Coordinator], actors: str | int, cpus: int, free: int) -> int:
    """As `choose_actors`, but "auto" takes fewer if `free` bytes would not hold so many."""
    count = choose_actors(plan, actors, cpus)
    room = (free - arm_bytes(plan)) // process_bytes(plan) - 1
    return max(min(room, cpus), 1) if actors == "auto" and room < count else count


def arm_bytes(plan: Plan[Coordinator]) -> int:
    """A generous estimate of what the arms take in all processes together."""
    cells = plan.problem.width**2
    groups = plan.problem.group
    own_models = sum(
        g.count or 0 for g in groups for a in range(2) if getattr(g.transitions[a], "ndim", 0) == 3
    )

    priors = sum(own.numbers.size * 60 + len(own.numbers) * cells * 80 for own in plan.features.values())
    shards = (plan.protocol.shards - 1) * (_SHARD_BYTES + len(groups) * cells * 64)
    return (
        shards
        + priors
        + simulator_bytes(plan)
        + plan.arms * plan.bytes_per_arm * 3 // 2
        + own_models * cells * 8 * (5 if plan.protocol.coordinator_simulates else 2)
    )


def simulator_bytes(plan: Plan[Coordinator]) -> int:
    """The objects, and a bit for each action, which a snapshot holds in up to four copies."""
    return plan.arms * (plan.simulators.bytes_per_arm + plan.horizon // 2) if plan.simulators else 0


def process_bytes(plan: Plan[Coordinator]) -> int:
    """What each actor takes whatever its share of the arms."""
    imported = plan.simulators.bytes_per_process if plan.simulators else 0
    return ACTOR_BYTES + imported + len(plan.problem.group) * plan.problem.width**2 * 64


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
        f"actors: {plan.arms:,} arms {layout} need about {(arms + processes * each) / 2**30:,.1f} GiB of "
        f"memory, and {max(free, 0) / 2**30:,.1f} GiB is free; {advice}"
    )
