"""Messages as bytes, which are cheap to move and can be counted exactly.

A message is its kind, its numbers and its arrays' lengths, and then the arrays. A frame goes between the
coordinator and one actor, and holds one message for each of that actor's blocks. A request's frame starts
with the generation, which counts the restores so that a frame from before one is ignored. A reply's starts
with the seconds spent on sampling and on stepping.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple, cast, get_args, get_origin, get_type_hints

import numpy as np

from rb_distributed.algorithm.policies.policy import Policy
from rb_distributed.algorithm.protocols.protocol import Protocol
from rb_distributed.algorithm.roles.block import Block, Open
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.messages import Done, Earned, Message, Request
from rb_distributed.algorithm.roles.pooled import POOLING_MESSAGES
from rb_distributed.algorithm.roles.timing import Span, Stopwatch
from rb_distributed.common.numerics.arrays import Array

_SCALAR_CODES = {int: "q", bool: "?"}
_HAS_LONG_NUMBERS = 128  # added to the kind if a number passes 64 bits, as a sum of rewards may
_REQUEST_ENVELOPE = struct.Struct("<H")
_REPLY_ENVELOPE = struct.Struct("<ff")
_TRACED = 2**15  # added to the generation, asks for the actor's spans after its messages
MOST_GENERATIONS = _TRACED - 1
_MOST_SPANS = 2000  # in one reply; a shard's stretch may have many thousands


class Replies(NamedTuple):
    """The frames of one round trip from all actors."""

    messages: list[Message]  # by block
    sizes: list[int]  # by actor, without the spans
    busy: list[tuple[float, ...]]  # by actor, its seconds of sampling and of stepping


class _Layout(NamedTuple):
    number: int
    fields: tuple[str, ...]
    header: struct.Struct
    arrays: list[tuple[int, np.dtype[np.generic]]]


def _layout(number: int, kind: type[Message]) -> _Layout:
    fields = get_type_hints(kind, include_extras=True)
    hints = list(fields.values())
    if odd := [hint for hint in hints if hint not in _SCALAR_CODES and get_origin(hint) is not Annotated]:
        raise TypeError(f"{kind.__name__}: a message holds int, bool and flat arrays, not {odd[0]}")
    header = struct.Struct("<B" + "".join(_SCALAR_CODES.get(hint, "I") for hint in hints))
    arrays = [(i, np.dtype(get_args(hint)[1])) for i, hint in enumerate(hints) if hint not in _SCALAR_CODES]
    return _Layout(number, tuple(fields), header, arrays)


class Encoding:
    """Both ends must be made from the same protocol and policy."""

    def __init__(self, protocol: Protocol[Coordinator], policy: Policy) -> None:
        reports = policy.report, policy.report_at_costs
        kinds = Open, Done, Earned, *POOLING_MESSAGES, *reports, *policy.messages, *protocol.messages
        self._kinds = kinds
        self._layouts = {kind: _layout(number, kind) for number, kind in enumerate(kinds)}

    def write_requests(
        self, requests: Sequence[Message], actors: int, generation: int, is_traced: bool
    ) -> list[bytes]:
        envelope = _REQUEST_ENVELOPE.pack(generation + _TRACED * is_traced)
        parts = list(map(self.encode, requests))
        return [envelope + b"".join(parts[actor::actors]) for actor in range(actors)]

    def read_envelope(self, frame: bytes) -> tuple[int, bool]:
        """A request's generation, and whether it is traced."""
        is_traced, generation = divmod(_REQUEST_ENVELOPE.unpack_from(frame)[0], _TRACED)
        return generation, bool(is_traced)

    def read_requests(self, frame: bytes) -> Iterator[Request[Block, Message]]:
        offset = _REQUEST_ENVELOPE.size
        while offset < len(frame):
            message, offset = self.decode(frame, offset)
            yield cast("Request[Block, Message]", message)

    def write_replies(self, encoded: list[bytes], watch: Stopwatch) -> bytes:
        envelope = _REPLY_ENVELOPE.pack(watch.seconds["sampling"], watch.seconds["stepping"])
        spans = json.dumps(watch.spans[:_MOST_SPANS]).encode() if watch.spans else b""
        return b"".join([envelope, *encoded, spans])

    def read_replies(self, frames: list[bytes], blocks: int) -> Replies:
        messages = []
        ends = [_REPLY_ENVELOPE.size] * len(frames)
        for block in range(blocks):
            actor = block % len(frames)
            message, ends[actor] = self.decode(frames[actor], ends[actor])
            messages.append(message)
        return Replies(messages, ends, [_REPLY_ENVELOPE.unpack_from(frame) for frame in frames])

    def read_spans(self, frames: list[bytes], replies: Replies) -> list[list[Span]]:
        return [json.loads(frame[end:] or "[]") for frame, end in zip(frames, replies.sizes, strict=True)]

    def encode(self, message: Message) -> bytes:
        number, fields, header, arrays = self._layouts[type(message)]
        values = [getattr(message, field) for field in fields]
        parts = [b""]
        for i, dtype in arrays:
            array = values[i]
            values[i] = array.size
            sent = np.packbits(array) if dtype.kind == "b" else array.astype(dtype, copy=False)
            parts.append(sent.tobytes())
        try:
            parts[0] = header.pack(number, *values)
        except struct.error:
            parts[0] = _long_header(number, header, values)
        return b"".join(parts)

    def decode(self, frame: bytes, offset: int) -> tuple[Message, int]:
        """The message at `offset`, and where it ends."""
        is_long, number = divmod(frame[offset], _HAS_LONG_NUMBERS)
        kind = self._kinds[number]
        _, _, header, arrays = self._layouts[kind]
        _, *values = header.unpack_from(frame, offset)
        offset += header.size
        if is_long:
            tops, offset = _read_tops(frame, offset, len(values))
            values = [value + (top << 64) if top else value for value, top in zip(values, tops, strict=True)]
        for i, dtype in arrays:
            if dtype.kind == "b":
                raw: Array = np.frombuffer(frame, np.uint8, (values[i] + 7) // 8, offset)
                values[i] = np.unpackbits(raw, count=values[i]).view(dtype)
            else:
                raw = np.frombuffer(frame, dtype, values[i], offset)
                values[i] = raw.copy()  # aligned and writable
            offset += raw.nbytes
        return kind(*values), offset


def _long_header(number: int, header: struct.Struct, values: list[int]) -> bytes:
    """The numbers' lowest 64 bits, and then the rest of each, after a byte with its length."""
    tops = [(value + 2**63) >> 64 for value in values]
    bottoms = [value - (top << 64) for value, top in zip(values, tops, strict=True)]
    written = (top.to_bytes(top and top.bit_length() // 8 + 1, signed=True) for top in tops)
    rests = b"".join(bytes([len(top)]) + top for top in written)
    return header.pack(number + _HAS_LONG_NUMBERS, *bottoms) + rests


def _read_tops(frame: bytes, offset: int, count: int) -> tuple[list[int], int]:
    tops = []
    for _ in range(count):
        end = offset + 1 + frame[offset]
        tops.append(int.from_bytes(frame[offset + 1 : end], signed=True))
        offset = end
    return tops, offset
