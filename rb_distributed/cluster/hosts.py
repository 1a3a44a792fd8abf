"""The two sides behind bytes. The local engine calls these classes, and the Ray actors inherit them."""

from typing import Any

from rb_distributed.cluster.meter import REPLY_ENVELOPE, REQUEST_ENVELOPE, Meter, MeteredLink
from rb_distributed.cluster.snapshot import pack, unpack
from rb_distributed.protocol import wire
from rb_distributed.protocol.coordinator import Stretch
from rb_distributed.protocol.plan import Setup
from rb_distributed.protocol.sides import make_block, make_coordinator


class ArmHost:
    def load(self, setup: Setup, saved: bytes | None, generation: int) -> None:
        self.block: Any = None  # frees the old arrays first
        self.block, self.generation = make_block(setup), generation
        if saved is not None:
            self.block.restore(unpack(saved))

    def grow(self, setup: Setup) -> None:
        """Take on a setup with more arms."""
        old, self.block = self.block, make_block(setup)
        self.block.restore(old.arrays())

    def answer(self, frame: bytes) -> bytes:
        if REQUEST_ENVELOPE.unpack_from(frame)[0] != self.generation:
            return b""  # sent before a restore, and nobody waits for the reply
        block = self.block
        block.sampling_seconds = block.stepping_seconds = 0.0
        reply = wire.encode(block.answer(wire.decode(frame, REQUEST_ENVELOPE.size)))
        return REPLY_ENVELOPE.pack(block.sampling_seconds, block.stepping_seconds) + reply

    def save(self) -> bytes:
        return pack(self.block.arrays())


class CoordinatorHost:
    def connect(self, setup: Setup, saved: bytes | None, link: MeteredLink) -> None:
        self.coordinator: Any = None
        self.coordinator, self.link = make_coordinator(setup, link), link
        self.coordinator.timing = link.meter.timing
        if saved:
            self.coordinator.restore(unpack(saved))

    def regroup(self, setup: Setup) -> None:
        """Take on a setup with more arms."""
        self.connect(setup, self.save(), self.link)

    def advance(self, seconds: float) -> tuple[Stretch, Meter]:
        return self.coordinator.advance(seconds), self._read_meter()

    def call(self, method: str, *arguments: Any) -> Any:
        """For the live scheduler's coordinator, which acts only when asked."""
        return getattr(self.coordinator, method)(*arguments)

    def save(self) -> bytes:
        return pack(self.coordinator.arrays())

    def _read_meter(self) -> Meter:
        meter = self.link.read()
        self.coordinator.timing = self.link.meter.timing
        return meter
