"""How the coordinator actor reaches the arm actors: by Ray's calls, or by sockets that those set up."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn, TypeAlias

import ray

from rb_distributed.engines.link import Transport
from rb_distributed.engines.recovery import ActorLostError
from rb_distributed.engines.sockets import Connection, Reception, Sockets
from rb_distributed.errors import RunError
from rb_distributed.options import TransportName

Handle: TypeAlias = Any  # of an actor, whose methods Ray makes at run time

_LOOK_SECONDS = 0.05  # how often to see whether an actor has given up dialling
_DIAGNOSIS_SECONDS = 3


class RayCalls(Transport):
    """Each frame is one call to an actor."""

    name = "ray"

    def __init__(self, arms: Sequence[Handle]) -> None:
        self.calls = [arm.answer.remote for arm in arms]
        self.actors = len(arms)
        ray.get([arm.ping.remote() for arm in arms])  # opens the connections before the clock runs

    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        replies: list[ray.ObjectRef[bytes]] = [
            call(frame) for call, frame in zip(self.calls, frames, strict=True)
        ]
        return lambda: ray.get(replies)


class _ServedSockets(Sockets):
    """An actor waits for frames within one long call of Ray's, so that users' code has the main thread."""

    def __init__(self, connections: list[Connection], arms: Sequence[Handle]) -> None:
        super().__init__(connections, self._explain)
        self._arms = arms
        self._serving: list[ray.ObjectRef[None]] = []

    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        if not self._serving:
            self.resume()
        return super().send(frames)

    def resume(self) -> None:
        if not self._serving:
            self._serving = [arm.serve.remote() for arm in self._arms]
            self._unanswered.append(0)
            self._read()  # their greetings

    def pause(self) -> None:
        for connection in self._connections if self._serving else ():
            with suppress(OSError):  # the driver's own call finds that it is lost
                connection.send(b"")
        self._serving = []

    def _explain(self, actor: int) -> NoReturn:
        """The long call ends with the actor's death, or with the error of its code."""
        with suppress(ray.exceptions.GetTimeoutError):
            ray.get(self._serving[actor], timeout=_DIAGNOSIS_SECONDS)
        raise ActorLostError("the connection to an actor was lost") from None


def reach(arms: Sequence[Handle], wanted: TransportName) -> tuple[Transport, str | None]:
    """The transport, and what stood in the way of sockets if "auto" had to do without them."""
    if wanted == "ray":
        return RayCalls(arms), None
    try:
        return _by_sockets(arms), None
    except OSError as obstacle:
        if isinstance(obstacle, ray.exceptions.RayError):
            raise
        if wanted == "sockets":
            raise RunError(f"transport: no sockets, as {obstacle}; use --transport ray") from None
        return RayCalls(arms), str(obstacle)


def _by_sockets(arms: Sequence[Handle]) -> Sockets:
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        raise OSError("the cluster uses TLS, and they would send the steps in clear")
    with Reception(ray.util.get_node_ip_address(), len(arms)) as reception:
        dialling = [arm.dial.remote(own) for arm, own in zip(arms, reception.invitations, strict=True)]
        while (connections := reception.admit(_LOOK_SECONDS)) is None:
            done, dialling = (
                ray.wait(dialling, num_returns=len(dialling), timeout=0) if dialling else ([], [])
            )
            if obstacle := next(filter(None, ray.get(done)), None):
                raise OSError(obstacle)
    return _ServedSockets(connections, arms)
