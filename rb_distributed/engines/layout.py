"""How many actors the arms are split among."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.tryout import Tryout
from rb_distributed.engines.memory import arm_bytes, process_bytes
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ACTORS

_WORK_PER_ACTOR = 2000  # its two frames of a step over sockets, in the unit of `work_per_sample`
_SECONDS_PER_WORK = 2e-8
_ARMS_PER_CPU = 10_000  # that are worth asking an autoscaler for
_SIMULATED_SECONDS_PER_CPU = 0.01  # of a step, likewise
MOST_ARMS_WITH_OWN_ACTOR = 16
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
    if not plan.simulators:
        return plan
    simulators = replace(
        plan.simulators,
        seconds_per_step=tryout.seconds_per_step,
        bytes_per_arm=tryout.bytes_per_arm,
        bytes_per_process=tryout.bytes_per_process,
    )
    return replace(plan, world=simulators)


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
