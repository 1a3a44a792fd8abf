"""The two sides behind bytes. The local engine calls these classes, and the Ray actors inherit them."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from time import perf_counter
from typing import Generic, cast

from rb_distributed.algorithm.plan import Plan, connect_directly
from rb_distributed.algorithm.roles.block import AnyBlock
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.messages import Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.sides import Sides
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.common.numerics.arrays import Array, keep_freed_memory
from rb_distributed.engines.engine import Answer, Side
from rb_distributed.engines.meter import REPLY_ENVELOPE, REQUEST_ENVELOPE, TRACED, Meter, MeteredLink
from rb_distributed.engines.snapshot import pack, unpack

_AnyRequest = Request[AnyBlock, Message]
_MOST_SPANS = 2000  # in one reply; a shard's stretch may have many thousands


class ArmHost:
    def load(
        self, sides: Sides[Coordinator], setups: list[Setup], saved: Sequence[bytes], generation: int
    ) -> None:
        """`saved` has one part per block, or none."""
        self.blocks: list[AnyBlock] = []  # frees the old arrays first
        self.sides = sides
        self.wire = sides.wire()
        self.generation = generation
        self.stopwatch = Stopwatch()
        self.idle_since = 0.0
        self._make_blocks(setups, map(unpack, saved))

    def grow(self, setups: list[Setup]) -> None:
        """Take on setups with more arms."""
        self._make_blocks(setups, [block.arrays() for block in self.blocks])

    def answer(self, frame: bytes) -> bytes:
        traced, generation = divmod(REQUEST_ENVELOPE.unpack_from(frame)[0], TRACED)
        if generation != self.generation:
            return b""  # sent before a restore, and nobody waits for the reply
        watch = self.stopwatch
        offset = REQUEST_ENVELOPE.size
        parts = []
        watch.seconds.clear()
        watch.spans = [] if traced else None
        now = watch.charge("waiting", self.idle_since or perf_counter())
        for block in self.blocks:
            request, offset = self.wire.decode(frame, offset)
            watch.charge("encoding", now)
            reply = cast(_AnyRequest, request).serve(block)
            served = perf_counter()
            parts.append(self.wire.encode(reply))
            self.idle_since = now = watch.charge("encoding", served)
        if watch.spans:
            parts.append(json.dumps(watch.spans[:_MOST_SPANS]).encode())
        return REPLY_ENVELOPE.pack(watch.seconds["sampling"], watch.seconds["stepping"]) + b"".join(parts)

    def save(self) -> list[bytes]:
        return [pack(block.arrays()) for block in self.blocks]

    def _make_blocks(self, setups: list[Setup], saved: Iterable[Mapping[str, Array]]) -> None:
        self.blocks = list(map(self.sides.block, setups))
        for block in self.blocks:
            block.stopwatch = self.stopwatch
        for block, arrays in zip(self.blocks, saved, strict=False):
            block.restore(arrays)


class CoordinatorHost(Generic[Side]):
    def connect(self, sides: Sides[Side], setup: Setup, saved: bytes | None, link: MeteredLink) -> None:
        vars(self).pop("coordinator", None)
        self.sides = sides
        self.link = link
        self.coordinator = sides.coordinator(setup, link)
        if saved:
            self.coordinator.restore(unpack(saved))

    def grow(self, setup: Setup) -> None:
        self.connect(self.sides, setup, self.save(), self.link)

    def ask(self, order: Callable[[Side], Answer], traced: int) -> tuple[Answer, Meter]:
        meter = self.link.restart(traced)
        self.coordinator.timing = meter.timing
        return order(self.coordinator), meter

    def save(self) -> bytes:
        return pack(self.coordinator.arrays())


def rehearse(rehearsal: Plan[Coordinator]) -> None:
    """Compile or load the kernels of `Plan.rehearsal()`, so that no step waits for the compiler."""
    keep_freed_memory()
    connect_directly(rehearsal).rehearse()
