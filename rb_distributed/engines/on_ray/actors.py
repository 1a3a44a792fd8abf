"""The Ray actors: thin shells around the hosts."""

import atexit
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import ray

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.protocols.protocol import Protocol
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.engines import sockets
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.engine import Answer, Answered
from rb_distributed.engines.hosts import ArmHost, CoordinatorHost
from rb_distributed.engines.link import FramedLink
from rb_distributed.engines.on_ray.caller import Caller, reporting
from rb_distributed.engines.on_ray.copies import Keeper
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.engines.on_ray.transports import Handle, reach
from rb_distributed.engines.rehearsal import rehearse
from rb_distributed.options import TransportName


class _Actor:
    def __init__(self, caller: Caller) -> None:
        self._for_life = ExitStack()
        self._for_life.enter_context(caller.imitated())
        # Ray leaves a process behind that hangs while Python shuts down, as one with threads can.
        atexit.register(os._exit, 0)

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

    _connection: sockets.Connection | None = None

    def load(
        self,
        protocol: Protocol[Coordinator],
        setups: list[Setup],
        saved: Sequence[bytes],
        generation: int,
        copies: Sequence[bytes] = (),
    ) -> None:
        if self._connection:  # the coordinator has hung up, and invites it anew
            self._connection.close()
        self._keeper = Keeper(setups, copies)
        ArmHost.load(self, protocol, setups, saved, generation)

    def exchange_copies(self) -> list[bytes]:
        return self._keeper.exchange_copies()

    def answer(self, frame: bytes) -> bytes:
        with reporting():
            return ArmHost.answer(self, frame)

    def dial(self, invitation: sockets.Invitation) -> str | None:
        """Connect to the coordinator. Returns what stood in the way."""
        try:
            self._connection = sockets.dial(invitation)
        except OSError as error:
            here = ray.util.get_node_ip_address()
            return f"an actor on {here} cannot reach port {invitation.port} of {invitation.host} ({error})"
        return None

    def serve(self) -> None:
        """Answer the connection's frames, on the main thread. Other calls wait for a pause."""
        assert self._connection
        with reporting(), ExitStack() as on_failure:
            on_failure.callback(self._connection.close)
            sockets.serve(self._connection, partial(ArmHost.answer, self), greets=True)
            on_failure.pop_all()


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
        wanted: TransportName,
        arms: Sequence[Handle],
    ) -> tuple[str, str | None]:
        """Returns the transport's name, and the rest of what `reach` does."""
        self.hang_up()
        transport, obstacle = reach(arms, wanted)
        link = FramedLink(Encoding(protocol, policy_of(setup.method)), transport, generation)
        self.connect(protocol, setup, saved, link)
        return transport.name, obstacle

    def ask(self, order: Callable[[Coordinator], Answer], traced: int) -> Answered[Answer]:
        self.link.transport.resume()  # before the clock runs
        return CoordinatorHost.ask(self, order, traced)

    def pause(self) -> None:
        """Free the arm actors for the driver's calls, until the next order."""
        self.link.transport.pause()

    def hang_up(self) -> None:
        """Free them for good, whatever is under way."""
        if "link" in vars(self):
            self.link.transport.close()
