"""What the jobs above see of the place where a plan runs."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

from rb_distributed.cluster.hosts import ArmHost, CoordinatorHost
from rb_distributed.cluster.layout import Layout, check_memory, choose_blocks
from rb_distributed.cluster.meter import Meter, MeteredLink
from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.machine import free_memory
from rb_distributed.protocol.coordinator import Stretch
from rb_distributed.protocol.plan import Plan
from rb_distributed.protocol.sides import rehearse

COMPILING = "Compiling kernels (the first run on a machine takes longer)"

Progress = Callable[[str, int, int], None]
"""Told the stage, the work done in it and its total, which is 0 if unknown."""


def silent(stage: str, done: int, total: int) -> None:
    """The Progress of a caller who wants none."""


class Engine(Protocol):
    """Any method may raise ActorLostError. `load` then replaces what was lost."""

    layout: Layout

    def load(self, plan: Plan, snapshot: Snapshot | None) -> None:
        """Put both sides in the state of `snapshot`, or at the start."""

    def grow(self, plan: Plan) -> None:
        """Go on with a plan that has more arms."""

    def advance(self, seconds: float) -> tuple[Stretch, Meter]:
        """Simulate for about `seconds`."""

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the live coordinator."""

    def snapshot(self) -> Snapshot: ...

    def release(self) -> None:
        """Give back the actors and the arms' memory, before the job goes on to other work."""


class LocalEngine(CoordinatorHost):
    """Both sides in this process, exchanging the same bytes as they would on Ray."""

    def __init__(self, blocks: int) -> None:
        self.hosts = [ArmHost() for _ in range(blocks)]
        self.layout = Layout("local", blocks, {})

    def load(self, plan: Plan, snapshot: Snapshot | None) -> None:
        plan = plan.split(len(self.hosts))
        snapshot = snapshot.split(plan.blocks) if snapshot else None
        rehearse(plan.rehearsal())
        for b, host in enumerate(self.hosts):
            host.load(plan.block(b), snapshot.blocks[b] if snapshot else None, generation=0)
        link = MeteredLink(self._deliver, generation=0, concurrently=False)
        self.connect(plan.coordinator(), snapshot.coordinator if snapshot else None, link)

    def grow(self, plan: Plan) -> None:
        plan = plan.split(len(self.hosts))
        for b, host in enumerate(self.hosts):
            host.grow(plan.block(b))
        self.regroup(plan.coordinator())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.save(), tuple(host.save() for host in self.hosts))

    def release(self) -> None:
        self.hosts.clear()
        self.coordinator = None

    def _deliver(self, frames: list[bytes]) -> list[bytes]:
        return [host.answer(frame) for host, frame in zip(self.hosts, frames, strict=True)]


def staying_connected(engine: str, address: str | None, progress: Progress) -> AbstractContextManager[None]:
    """One Ray session for all the parts of a job, if it needs Ray at all."""
    if engine == "local":
        return nullcontext()
    progress("Starting Ray", 0, 0)
    from rb_distributed.cluster.start import ray_session

    return ray_session(address)


@contextmanager
def open_engine(
    plan: Plan, engine: str, actors: str | int, address: str | None, timeout: float, progress: Progress
) -> Iterator[Engine]:
    """An engine on which `plan` fits, not yet loaded. Nothing that it started outlives the block."""
    if engine == "local":
        blocks = 1 if actors == "auto" else choose_blocks(plan, actors, cpus=1)
        check_memory(plan, processes=0, free=free_memory())
        progress(COMPILING, 0, 0)
        yield LocalEngine(blocks)
    else:
        progress("Starting Ray", 0, 0)
        from rb_distributed.cluster.ray_engine import open_ray_engine  # the local engine never imports Ray

        with open_ray_engine(plan, actors, address, timeout, progress) as ray_engine:
            yield ray_engine
