"""The traffic meter. It counts the bytes of each message as handed to the transport."""

import struct
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

from rb_distributed.protocol.messages import Block, Message, Reply, Request
from rb_distributed.protocol.timing import Timing
from rb_distributed.protocol.wire import Wire

Transport = Callable[[list[bytes]], list[bytes]]

# A request starts with the generation of the actors, and a reply with the seconds spent on sampling and
# on stepping. Both count as payload.
REQUEST_ENVELOPE, REPLY_ENVELOPE = struct.Struct("<H"), struct.Struct("<ff")


@dataclass
class Meter:
    """Traffic by (direction, kind of message), and time."""

    round_trips: int = 0
    messages: Counter[tuple[str, str]] = field(default_factory=Counter)
    payload_bytes: Counter[tuple[str, str]] = field(default_factory=Counter)
    timing: Timing = field(default_factory=Timing)

    def count(self, direction: str, message: Message, frames: list[bytes]) -> None:
        key = direction, type(message).__name__
        self.messages[key] += len(frames)
        self.payload_bytes[key] += sum(map(len, frames))

    def add(self, other: "Meter") -> None:
        self.round_trips += other.round_trips
        self.messages.update(other.messages)
        self.payload_bytes.update(other.payload_bytes)
        self.timing.add(other.timing)


class MeteredLink:
    """A Link over a transport of bytes. Blocks that work `concurrently` cost the time of the slowest."""

    def __init__(self, wire: Wire, transport: Transport, generation: int, concurrently: bool) -> None:
        self.wire, self.transport, self.concurrently, self.meter = wire, transport, concurrently, Meter()
        self._envelope = REQUEST_ENVELOPE.pack(generation)

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        sent = [self._envelope + self.wire.encode(request) for request in requests]
        meter = self.meter
        meter.round_trips += 1
        meter.count("to_arms", requests[0], sent)
        received = self.transport(sent)
        replies = [self.wire.decode(frame, REPLY_ENVELOPE.size) for frame in received]
        meter.count("to_coordinator", replies[0], received)
        busy = [REPLY_ENVELOPE.unpack_from(frame) for frame in received]
        for sampling, stepping in [max(busy, key=sum)] if self.concurrently else busy:
            meter.timing.sampling += sampling
            meter.timing.stepping += stepping
        return cast("list[Reply]", replies)
