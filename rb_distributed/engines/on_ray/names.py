"""What Ray's dashboard and `ray list actors` call the actors, such as "arms 1, 3, ..., 99 [run 5f0c19ab]".

Both show an actor's name. Its `__repr__` would serve less well: `ray list actors` shows that only with
`--detail`, and Ray prints it in the worker, from where it would reach the user's screen.
"""

import secrets
from collections import Counter

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.engines.trace import COORDINATOR


class ActorNames:
    """Of one run. Ray refuses a name that is in use, be it by another run or by an actor that is ending."""

    def __init__(self) -> None:
        self._run = secrets.token_hex(4)
        self._started = Counter[int]()

    def new(self, plan: Plan[Coordinator], slot: int) -> str:
        """For the coordinator, or for the arm actor of that number."""
        replaced = self._started[slot]
        self._started[slot] += 1
        replacement = f", replacement {replaced}" if replaced else ""
        return f"{_role(plan, slot)} [run {self._run}{replacement}]"


def _role(plan: Plan[Coordinator], slot: int) -> str:
    protocol = plan.protocol
    if slot == COORDINATOR:
        return "coordinator"
    if protocol.shards > 1:
        shards = range(slot, protocol.shards, plan.actors)
        arms = sum(len(range(shard, plan.arms, protocol.shards)) for shard in shards)
        return f"{_listed('shard', shards)} with {arms} of {plan.arms} arms"
    if not (protocol.blocks_simulate or protocol.coordinator_simulates):  # real arms, which others may join
        return f"arms {slot}, {slot + plan.actors}, ..."
    return _listed("arm", range(slot, plan.arms, plan.actors))


def _listed(noun: str, numbers: range) -> str:
    shown = numbers if len(numbers) <= 4 else [*numbers[:2], "...", numbers[-1]]
    return f"{noun}{'' if len(numbers) == 1 else 's'} {', '.join(map(str, shown))}"
