"""The traffic meter. It counts the bytes of each message as handed to the transport."""

import json
import struct
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import cast

from rb_distributed.protocol.seam.messages import Block, Message, Reply, Request
from rb_distributed.protocol.seam.timing import Span, Timing
from rb_distributed.protocol.seam.wire import Wire

Transport = Callable[[list[bytes]], list[bytes]]

# A frame holds one message for each of an actor's blocks. A request's starts with the generation of the
# actors, and a reply's with the seconds spent on sampling and on stepping. Both count as payload.
REQUEST_ENVELOPE = struct.Struct("<H")
REPLY_ENVELOPE = struct.Struct("<ff")
TRACED = 2**15  # added to the generation, asks for the actor's spans after its reply; they are not counted
COORDINATOR = -1  # where an arm actor's number would stand


@dataclass
class Meter:
    """Traffic by (direction, kind of message), and time."""

    round_trips: int = 0
    messages: Counter[tuple[str, str]] = field(default_factory=Counter)
    payload_bytes: Counter[tuple[str, str]] = field(default_factory=Counter)
    timing: Timing = field(default_factory=Timing)
    spans: dict[int, list[Span]] = field(default_factory=dict)  # by actor, of the traced round trips

    def count(self, direction: str, message: Message, sizes: list[int]) -> None:
        key = direction, type(message).__name__
        self.messages[key] += len(sizes)
        self.payload_bytes[key] += sum(sizes)

    def add(self, other: "Meter") -> None:
        self.round_trips += other.round_trips
        self.messages.update(other.messages)
        self.payload_bytes.update(other.payload_bytes)
        self.timing.add(other.timing)
        for actor, spans in other.spans.items():
            self.spans.setdefault(actor, []).extend(spans)


class MeteredLink:
    """A Link over a transport of bytes. Actors that work `concurrently` cost the time of the slowest."""

    def __init__(
        self, wire: Wire, actors: int, transport: Transport, generation: int, concurrently: bool
    ) -> None:
        self.wire = wire
        self.actors = actors
        self.transport = transport
        self.generation = generation
        self.concurrently = concurrently
        self.restart(traced=0)

    def restart(self, traced: int) -> Meter:
        """A new meter, which traces its first `traced` round trips."""
        self.meter = Meter()
        self.traced = traced
        if traced > 0:
            self.meter.timing.spans = self.meter.spans[COORDINATOR] = []
        return self.meter

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        meter = self.meter
        timing = self.meter.timing
        started = perf_counter()
        is_traced = timing.spans is not None
        envelope = REQUEST_ENVELOPE.pack(self.generation + TRACED if is_traced else self.generation)
        parts = list(map(self.wire.encode, requests))
        sent = [envelope + b"".join(parts[actor :: self.actors]) for actor in range(self.actors)]
        meter.round_trips += 1
        meter.count("to_arms", requests[0], list(map(len, sent)))
        started = timing.charge("encoding", started)
        received = self.transport(sent)
        started = timing.charge("waiting", started)
        replies = self._read(received, len(requests))
        timing.charge("encoding", started)
        if meter.round_trips == self.traced:
            timing.spans = None
        return cast("list[Reply]", replies)

    def _read(self, frames: list[bytes], blocks: int) -> list[Message]:
        meter = self.meter
        replies = []
        ends = [REPLY_ENVELOPE.size] * self.actors
        for block in range(blocks):
            actor = block % self.actors
            reply, ends[actor] = self.wire.decode(frames[actor], ends[actor])
            replies.append(reply)
        meter.count("to_coordinator", replies[0], ends)
        busy = [REPLY_ENVELOPE.unpack_from(frame) for frame in frames]
        if self.concurrently:
            busy = [max(busy, key=sum)]
        for sampling, stepping in busy:
            meter.timing.seconds["sampling"] += sampling
            meter.timing.seconds["stepping"] += stepping
        if meter.timing.spans is not None:
            for actor, frame in enumerate(frames):
                meter.spans.setdefault(actor, []).extend(json.loads(frame[ends[actor] :]))
        return replies
