"""The engine in this process. Its two sides exchange the same bytes as they would on Ray."""

from collections.abc import Callable
from functools import partial
from typing import Generic

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.roles.recorder import Notes
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.engine import Answer, Answered, Side
from rb_distributed.engines.hosts import ArmHost, CoordinatorHost
from rb_distributed.engines.layout import Layout
from rb_distributed.engines.link import FramedLink, Transport
from rb_distributed.engines.rehearsal import rehearsal_of, rehearse
from rb_distributed.engines.snapshot import START, Snapshot
from rb_distributed.options import TransportName


class InProcess(Transport):
    """The work is done when it is waited for."""

    name = "local"
    is_concurrent = False

    def __init__(self, hosts: list[ArmHost]) -> None:
        self.hosts = hosts
        self.actors = len(hosts)

    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        return partial(self.deliver, frames)

    def deliver(self, frames: list[bytes]) -> list[bytes]:
        return [host.answer(frame) for host, frame in zip(self.hosts, frames, strict=True)]


class LocalEngine(Generic[Side]):
    def __init__(self, actors: int, warnings: tuple[str, ...] = ()) -> None:
        self.layout = Layout("local", actors, {}, InProcess.name, warnings)
        self.hosts: list[ArmHost] = []
        self.wanted_transport: TransportName = "auto"
        self.release()

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        plan = plan.split(self.layout.actors)
        coordinator, blocks = (snapshot or START).split(plan.blocks, plan.observation)
        rehearse(rehearsal_of(plan))
        for actor, host in enumerate(self.hosts):
            host.load(plan.protocol, plan.blocks_of(actor), blocks[actor :: plan.actors], generation=0)
        link = FramedLink(Encoding(plan.protocol, policy_of(plan.method)), self.transport(), generation=0)
        self.head.connect(plan.protocol, plan.coordinator(), coordinator, link)

    def grow(self, plan: Plan[Side]) -> None:
        plan = plan.split(self.layout.actors)
        for actor, host in enumerate(self.hosts):
            host.grow(plan.blocks_of(actor))
        self.head.grow(plan.coordinator())

    def ask(self, order: Callable[[Side], Answer], traced: int = 0) -> Answered[Answer]:
        return self.head.ask(order, traced)

    def snapshot(self) -> Snapshot:
        return Snapshot.of_actors(self.head.save(), [host.save() for host in self.hosts])

    def collect_notes(self) -> list[Notes]:
        return [notes for host in self.hosts for notes in host.hand_over_notes()]

    def release(self) -> None:
        for host in self.hosts:
            host.unload()
        self.head = CoordinatorHost[Side]()
        self.hosts = [ArmHost() for _ in range(self.layout.actors)]

    def transport(self) -> Transport:
        return InProcess(self.hosts)
