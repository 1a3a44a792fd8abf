"""What the jobs above see of the place where a plan runs."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from rb_distributed.cluster.layout import Layout
from rb_distributed.cluster.meter import Meter
from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.protocol.seam.coordinator import Coordinator
from rb_distributed.protocol.seam.plan import Plan

COMPILING = "Compiling kernels (the first run on a machine takes longer)"
Side = TypeVar("Side", bound=Coordinator)
Answer = TypeVar("Answer")


class Engine(Protocol[Side]):
    """Runs plans whose coordinator is a `Side`, and so takes only the orders meant for that.

    Any method may raise ActorLostError. `load` then replaces what was lost.
    """

    layout: Layout

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        """Put both sides in the state of `snapshot`, or at the start."""

    def grow(self, plan: Plan[Side]) -> None:
        """Go on with a plan that has more arms."""

    def ask(self, order: Callable[[Side], Answer], traced: int = 0) -> tuple[Answer, Meter]:
        """Have the coordinator carry out an order. The meter has spans for its first `traced` round trips."""

    def snapshot(self) -> Snapshot: ...

    def release(self) -> None:
        """Give back the actors and the arms' memory, before the job goes on to other work."""
