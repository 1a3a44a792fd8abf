"""The engine in this process. Its two sides exchange the same bytes as they would on Ray."""

from collections.abc import Callable
from functools import partial
from typing import Generic

from rb_distributed.algorithm.plan import Plan
from rb_distributed.engines.engine import Answer, Side
from rb_distributed.engines.hosts import ArmHost, CoordinatorHost, rehearse
from rb_distributed.engines.layout import Layout
from rb_distributed.engines.meter import Meter, MeteredLink
from rb_distributed.engines.snapshot import START, Snapshot


class LocalEngine(Generic[Side]):
    def __init__(self, actors: int) -> None:
        self.layout = Layout("local", actors, {})
        self.release()

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        plan = plan.split(self.layout.actors)
        coordinator, blocks = (snapshot or START).split(plan.blocks)
        rehearse(plan.rehearsal())
        for actor, host in enumerate(self.hosts):
            host.load(plan.sides, plan.blocks_of(actor), blocks[actor :: plan.actors], generation=0)
        link = MeteredLink(plan.sides.wire(), plan.actors, self._send, generation=0, concurrently=False)
        self.head.connect(plan.sides, plan.coordinator(), coordinator, link)

    def grow(self, plan: Plan[Side]) -> None:
        plan = plan.split(self.layout.actors)
        for actor, host in enumerate(self.hosts):
            host.grow(plan.blocks_of(actor))
        self.head.grow(plan.coordinator())

    def ask(self, order: Callable[[Side], Answer], traced: int = 0) -> tuple[Answer, Meter]:
        return self.head.ask(order, traced)

    def snapshot(self) -> Snapshot:
        return Snapshot.of_actors(self.head.save(), [host.save() for host in self.hosts])

    def release(self) -> None:
        self.head = CoordinatorHost[Side]()
        self.hosts = [ArmHost() for _ in range(self.layout.actors)]

    def deliver(self, frames: list[bytes]) -> list[bytes]:
        return [host.answer(frame) for host, frame in zip(self.hosts, frames, strict=True)]

    def _send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        """In one process the work is done when it is waited for."""
        return partial(self.deliver, frames)
