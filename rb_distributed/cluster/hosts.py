"""The two sides behind bytes. The local engine calls these classes, and the Ray actors inherit them."""

from collections.abc import Callable
from typing import Generic, cast

from rb_distributed.cluster.engine import Answer, Side
from rb_distributed.cluster.meter import REPLY_ENVELOPE, REQUEST_ENVELOPE, Meter, MeteredLink
from rb_distributed.cluster.snapshot import pack, unpack
from rb_distributed.protocol.block import AnyBlock
from rb_distributed.protocol.coordinator import Coordinator
from rb_distributed.protocol.direct import connect_directly
from rb_distributed.protocol.messages import Message, Request
from rb_distributed.protocol.plan import Plan
from rb_distributed.protocol.setup import Setup
from rb_distributed.protocol.sides import Sides

_AnyRequest = Request[AnyBlock, Message]


class ArmHost:
    def load(self, sides: Sides[Coordinator], setup: Setup, saved: bytes | None, generation: int) -> None:
        vars(self).pop("block", None)  # frees the old arrays first
        self.sides, self.wire, self.generation = sides, sides.wire(), generation
        self.block = sides.block(setup)
        if saved is not None:
            self.block.restore(unpack(saved))

    def grow(self, setup: Setup) -> None:
        """Take on a setup with more arms."""
        old, self.block = self.block, self.sides.block(setup)
        self.block.restore(old.arrays())

    def answer(self, frame: bytes) -> bytes:
        if REQUEST_ENVELOPE.unpack_from(frame)[0] != self.generation:
            return b""  # sent before a restore, and nobody waits for the reply
        block = self.block
        block.sampling_seconds = block.stepping_seconds = 0.0
        request = cast(_AnyRequest, self.wire.decode(frame, REQUEST_ENVELOPE.size))
        reply = self.wire.encode(request.serve(block))
        return REPLY_ENVELOPE.pack(block.sampling_seconds, block.stepping_seconds) + reply

    def save(self) -> bytes:
        return pack(self.block.arrays())


class CoordinatorHost(Generic[Side]):
    def connect(self, sides: Sides[Side], setup: Setup, saved: bytes | None, link: MeteredLink) -> None:
        vars(self).pop("coordinator", None)
        self.sides, self.link, self.coordinator = sides, link, sides.coordinator(setup, link)
        if saved:
            self.coordinator.restore(unpack(saved))

    def grow(self, setup: Setup) -> None:
        self.connect(self.sides, setup, self.save(), self.link)

    def ask(self, order: Callable[[Side], Answer]) -> tuple[Answer, Meter]:
        meter = self.link.meter = Meter()
        self.coordinator.timing = meter.timing
        return order(self.coordinator), meter

    def save(self) -> bytes:
        return pack(self.coordinator.arrays())


def rehearse(rehearsal: Plan[Coordinator]) -> None:
    """Compile or load the kernels of `Plan.rehearsal()`, so that no step waits for the compiler."""
    connect_directly(rehearsal).rehearse()
