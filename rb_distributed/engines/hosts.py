"""The two sides behind bytes. The local engine calls these classes, and the Ray actors inherit them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from time import perf_counter
from typing import Generic

from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.protocols.protocol import Protocol
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.recorder import Notes
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.timing import Stopwatch
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.engine import Answer, Answered, Side
from rb_distributed.engines.link import FramedLink
from rb_distributed.engines.snapshot import pack, unpack


class ArmHost:
    blocks: Sequence[Block] = ()

    def load(
        self, protocol: Protocol[Coordinator], setups: list[Setup], saved: Sequence[bytes], generation: int
    ) -> None:
        """`saved` has one part per block, or none."""
        self.unload()  # frees the old arrays first
        self.protocol = protocol
        self.encoding = Encoding(protocol, policy_of(setups[0].method))
        self.generation = generation
        self.stopwatch = Stopwatch()
        self.idle_since = 0.0
        self._make_blocks(setups, map(unpack, saved))

    def unload(self) -> None:
        blocks, self.blocks = self.blocks, ()
        for block in blocks:
            block.close()

    def grow(self, setups: list[Setup]) -> None:
        """Take on setups with more arms."""
        self._make_blocks(setups, [block.arrays() for block in self.blocks])

    def answer(self, frame: bytes) -> bytes:
        """Have each block serve its request."""
        generation, is_traced = self.encoding.read_envelope(frame)
        if generation != self.generation:
            return b""  # sent before a restore, and nobody waits for the reply
        watch = self.stopwatch
        watch.seconds.clear()
        watch.spans = [] if is_traced else None
        now = watch.charge("waiting", self.idle_since or perf_counter())
        replies = []
        for block, request in zip(self.blocks, self.encoding.read_requests(frame), strict=True):
            watch.charge("encoding", now)
            reply = request.serve(block)
            served = perf_counter()
            replies.append(self.encoding.encode(reply))
            self.idle_since = now = watch.charge("encoding", served)
        return self.encoding.write_replies(replies, watch)

    def save(self) -> list[bytes]:
        return [pack(block.arrays()) for block in self.blocks]

    def hand_over_notes(self) -> list[Notes]:
        return [block.recorder.hand_over() for block in self.blocks if block.recorder]

    def _make_blocks(self, setups: list[Setup], saved: Iterable[Mapping[str, Array]]) -> None:
        self.blocks = list(map(self.protocol.block, setups))
        for block in self.blocks:
            block.stopwatch = self.stopwatch
        for block, arrays in zip(self.blocks, saved, strict=False):
            block.restore(arrays)


class CoordinatorHost(Generic[Side]):
    def connect(self, protocol: Protocol[Side], setup: Setup, saved: bytes | None, link: FramedLink) -> None:
        vars(self).pop("coordinator", None)
        self.protocol = protocol
        self.link = link
        self.coordinator = protocol.coordinator(setup, link)
        if saved:
            self.coordinator.restore(unpack(saved))

    def grow(self, setup: Setup) -> None:
        self.connect(self.protocol, setup, self.save(), self.link)

    def ask(self, order: Callable[[Side], Answer], traced: int) -> Answered[Answer]:
        self.link.measure_anew(traced)
        return Answered(order(self.coordinator), self.link.meter, self.link.trace)

    def save(self) -> bytes:
        return pack(self.coordinator.arrays())
