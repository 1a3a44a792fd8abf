"""What the jobs above see of the place where a plan runs."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.recorder import Notes
from rb_distributed.engines.layout import Layout
from rb_distributed.engines.meter import Meter
from rb_distributed.engines.snapshot import Snapshot
from rb_distributed.engines.trace import Trace
from rb_distributed.options import TransportName

COMPILING = "Loading kernels (the first run on a machine compiles them)"
TRYING_OUT = "Trying out your code"
Side = TypeVar("Side", bound=Coordinator)
Answer = TypeVar("Answer")


class Answered(NamedTuple, Generic[Answer]):
    """An order's answer, and what was measured while it was carried out."""

    answer: Answer
    meter: Meter
    trace: Trace


class Engine(Protocol[Side]):
    """Runs plans whose coordinator is a `Side`, and so takes only the orders meant for that.

    Any method may raise ActorLostError. `load` then replaces what was lost.
    """

    layout: Layout
    wanted_transport: TransportName  # from the next `load` on

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        """Put both sides in the state of `snapshot`, or at the start."""

    def grow(self, plan: Plan[Side]) -> None:
        """Go on with a plan that has more arms."""

    def ask(self, order: Callable[[Side], Answer], traced: int = 0) -> Answered[Answer]:
        """Have the coordinator carry out an order, and trace its first `traced` round trips."""

    def snapshot(self) -> Snapshot: ...

    def collect_notes(self) -> list[Notes]:
        """What the blocks of a plan that records have noted since the last time. The meter leaves it out."""

    def release(self) -> None:
        """Give back the actors and the arms' memory, before the job goes on to other work."""
