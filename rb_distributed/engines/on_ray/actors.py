"""The Ray actors: thin shells around the hosts."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

import ray

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.protocol import Protocol
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.hosts import ArmHost, CoordinatorHost, rehearse
from rb_distributed.engines.link import FramedLink, Transport
from rb_distributed.engines.on_ray.caller import Caller, reporting
from rb_distributed.engines.on_ray.parcels import Parcel

Handle: TypeAlias = Any  # of an actor, whose methods Ray makes at run time


class RayCalls(Transport):
    """Each frame is one call to an actor."""

    def __init__(self, arms: Sequence[Handle]) -> None:
        self.calls = [arm.answer.remote for arm in arms]
        self.actors = len(arms)

    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        replies: list[ray.ObjectRef[bytes]] = [
            call(frame) for call, frame in zip(self.calls, frames, strict=True)
        ]
        return lambda: ray.get(replies)


class _Actor:
    def __init__(self, caller: Caller) -> None:
        self._for_life = ExitStack()
        self._for_life.enter_context(caller.imitated())

    def call(self, method: str, arguments: Parcel, *handles: object) -> Any:
        """Any method whose arguments may hold the user's code. Actor handles stay where Ray sees them."""
        with reporting():
            return getattr(self, method)(*arguments.open(), *handles)

    def ping(self) -> None:
        """Answers if the process is alive and not stuck."""

    def rehearse(self, rehearsal: Plan[Coordinator]) -> None:
        rehearse(rehearsal)


# Ray's own restarts stay off: a restarted actor would answer without its state. Task events feed
# Ray's dashboard only, and cost time on every call.
_OPTIONS: dict[str, Any] = {"num_cpus": 0, "enable_task_events": False}


@ray.remote(**_OPTIONS)
class ArmActor(ArmHost, _Actor):
    """Holds the posterior, counts and sampled indices of one arm, or of blocks of arms.

    `ArmHost.answer` hands each frame to the arms' side of Algorithm 1: `ArmSide` in `algorithm/rb_tsde.py`.
    """

    def answer(self, frame: bytes) -> bytes:
        with reporting():
            return ArmHost.answer(self, frame)


@ray.remote(**_OPTIONS)
class CoordinatorActor(CoordinatorHost[Coordinator], _Actor):
    """Gathers indices, selects the top m and signals the end of episodes.

    `CoordinatorHost.ask` runs its side of Algorithm 1: `CoordinatorSide` in `algorithm/rb_tsde.py`.
    """

    def load(
        self,
        protocol: Protocol[Coordinator],
        setup: Setup,
        saved: bytes | None,
        generation: int,
        arms: Sequence[Handle],
    ) -> None:
        self.connect(protocol, setup, saved, FramedLink(Encoding(protocol), RayCalls(arms), generation))
        ray.get([arm.ping.remote() for arm in arms])  # opens the connections before the clock runs
