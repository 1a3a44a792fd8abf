"""The engine in this process. Its two sides exchange the same bytes as they would on Ray."""

from collections.abc import Callable
from typing import Generic

from rb_distributed.cluster.engine import Answer, Side
from rb_distributed.cluster.hosts import ArmHost, CoordinatorHost, rehearse
from rb_distributed.cluster.layout import Layout
from rb_distributed.cluster.meter import Meter, MeteredLink
from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.protocol.plan import Plan


class LocalEngine(Generic[Side]):
    def __init__(self, blocks: int) -> None:
        self.layout = Layout("local", blocks, {})
        self.release()

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        plan = plan.split(self.layout.blocks)
        snapshot = snapshot.split(plan.blocks) if snapshot else None
        rehearse(plan.rehearsal())
        for b, host in enumerate(self.hosts):
            host.load(plan.sides, plan.block(b), snapshot.blocks[b] if snapshot else None, generation=0)
        link = MeteredLink(plan.sides.wire(), self.deliver, generation=0, concurrently=False)
        self.head.connect(plan.sides, plan.coordinator(), snapshot.coordinator if snapshot else None, link)

    def grow(self, plan: Plan[Side]) -> None:
        plan = plan.split(self.layout.blocks)
        for b, host in enumerate(self.hosts):
            host.grow(plan.block(b))
        self.head.grow(plan.coordinator())

    def ask(self, order: Callable[[Side], Answer]) -> tuple[Answer, Meter]:
        return self.head.ask(order)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.head.save(), tuple(host.save() for host in self.hosts))

    def release(self) -> None:
        self.head, self.hosts = CoordinatorHost[Side](), [ArmHost() for _ in range(self.layout.blocks)]

    def deliver(self, frames: list[bytes]) -> list[bytes]:
        return [host.answer(frame) for host, frame in zip(self.hosts, frames, strict=True)]
