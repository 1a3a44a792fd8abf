"""The traffic meter. It counts the bytes of each message as handed to the transport."""

import json
import struct
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import cast

import numpy as np

from rb_distributed.algorithm.roles.messages import Block, Message, Reply, Request
from rb_distributed.algorithm.roles.timing import Span, Timing
from rb_distributed.engines.encoding import Wire

Transport = Callable[[list[bytes]], Callable[[], list[bytes]]]
"""Sends one frame to each actor. What it returns waits for their replies."""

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
        self._unanswered = 0
        self._is_ahead = False
        self._busy = np.zeros((actors, 2))  # seconds of each, since they last all waited for a request
        self.restart(traced=0)

    def restart(self, traced: int) -> Meter:
        """A new meter, which traces its first `traced` round trips."""
        self.meter = Meter()
        self.traced = traced
        if traced > 0:
            self.meter.timing.spans = self.meter.spans[COORDINATOR] = []
        return self.meter

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        return self.post(requests)()

    def post(self, requests: Sequence[Request[Block, Reply]]) -> Callable[[], list[Reply]]:
        timing = self.meter.timing
        started = perf_counter()
        is_traced = timing.spans is not None
        envelope = REQUEST_ENVELOPE.pack(self.generation + TRACED if is_traced else self.generation)
        parts = list(map(self.wire.encode, requests))
        sent = [envelope + b"".join(parts[actor :: self.actors]) for actor in range(self.actors)]
        self.meter.count("to_arms", requests[0], list(map(len, sent)))
        started = timing.charge("encoding", started)
        wait = self.transport(sent)
        timing.charge("waiting", started)
        self._unanswered += 1
        return cast("Callable[[], list[Reply]]", partial(self._fetch, wait, len(requests)))

    def _fetch(self, wait: Callable[[], list[bytes]], blocks: int) -> list[Message]:
        meter = self.meter
        started = perf_counter()
        received = wait()
        started = meter.timing.charge("waiting", started)
        self._unanswered -= 1
        meter.round_trips += 1
        replies = self._read(received, blocks)
        meter.timing.charge("encoding", started)
        if meter.round_trips == self.traced:
            meter.timing.spans = None
        return replies

    def _on_critical_path(self, busy: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
        """Of actors that run ahead, what the one that is furthest behind has added."""
        if not (self._unanswered or self._is_ahead):
            return [max(busy, key=sum)]
        before = self._busy[self._busy.sum(axis=1).argmax()].copy()
        self._busy += busy
        added = self._busy[self._busy.sum(axis=1).argmax()] - before
        self._is_ahead = bool(self._unanswered)
        self._busy *= self._is_ahead
        return [tuple(added.tolist())]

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
            busy = self._on_critical_path(busy)
        for sampling, stepping in busy:
            meter.timing.seconds["sampling"] += sampling
            meter.timing.seconds["stepping"] += stepping
        if meter.timing.spans is not None:
            for actor, frame in enumerate(frames):
                meter.spans.setdefault(actor, []).extend(json.loads(frame[ends[actor] :] or "[]"))
        return replies
