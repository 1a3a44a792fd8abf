"""Messages as bytes: the kind, the numbers and array lengths, then the arrays.

Ray moves bytes more cheaply than arrays, and the meter can count them exactly.
"""

import inspect
import struct
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from rb_distributed.algorithm.roles.messages import Message
from rb_distributed.common.numerics.arrays import Array

_SCALAR_CODES = {int: "q", bool: "?"}
_HAS_TOP_HALVES = 128  # added to the kind if a number passes 64 bits, as the sum of wide rewards may


class _Layout(NamedTuple):
    number: int
    header: struct.Struct
    arrays: list[tuple[int, np.dtype[np.generic]]]


def _layout(number: int, kind: type[Message]) -> _Layout:
    hints = list(inspect.get_annotations(kind).values())
    header = struct.Struct("<B" + "".join(_SCALAR_CODES.get(hint, "I") for hint in hints))
    arrays = [(i, np.dtype(get_args(hint)[1])) for i, hint in enumerate(hints) if hint not in _SCALAR_CODES]
    return _Layout(number, header, arrays)


class Wire:
    """Both ends must be made from the same kinds of message."""

    def __init__(self, kinds: Sequence[type[Message]]) -> None:
        self._kinds = kinds
        self._layouts = {kind: _layout(number, kind) for number, kind in enumerate(kinds)}

    def encode(self, message: Message) -> bytes:
        number, header, arrays = self._layouts[type(message)]
        values = list(vars(message).values())
        parts = [b""]
        for i, dtype in arrays:
            array = values[i]
            values[i] = array.size
            sent = np.packbits(array) if dtype.kind == "b" else array.astype(dtype, copy=False)
            parts.append(sent.tobytes())
        try:
            parts[0] = header.pack(number, *values)
        except struct.error:
            tops = [(value + 2**63) >> 64 for value in values]
            bottoms = [value - (top << 64) for value, top in zip(values, tops, strict=True)]
            parts[0] = header.pack(number + _HAS_TOP_HALVES, *bottoms) + struct.pack(f"<{len(tops)}q", *tops)
        return b"".join(parts)

    def decode(self, frame: bytes, offset: int) -> tuple[Message, int]:
        """The message at `offset`, and where it ends."""
        has_tops, number = divmod(frame[offset], _HAS_TOP_HALVES)
        kind = self._kinds[number]
        _, header, arrays = self._layouts[kind]
        _, *values = header.unpack_from(frame, offset)
        offset += header.size
        if has_tops:
            tops = struct.unpack_from(f"<{len(values)}q", frame, offset)
            values = [value + (top << 64) if top else value for value, top in zip(values, tops, strict=True)]
            offset += 8 * len(tops)
        for i, dtype in arrays:
            if dtype.kind == "b":
                raw: Array = np.frombuffer(frame, np.uint8, (values[i] + 7) // 8, offset)
                values[i] = np.unpackbits(raw, count=values[i]).view(dtype)
            else:
                raw = np.frombuffer(frame, dtype, values[i], offset)
                values[i] = raw.copy()  # aligned and writable
            offset += raw.nbytes
        return kind(*values), offset
