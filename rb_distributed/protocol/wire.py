"""Messages as bytes: the kind, the numbers and array lengths, then the arrays.

Ray moves bytes more cheaply than arrays, and the meter can count them exactly.
"""

import struct
from typing import Any, NamedTuple, get_args

import numpy as np

from rb_distributed.protocol.messages import KINDS

_SCALAR_CODES = {int: "q", bool: "?"}


class _Layout(NamedTuple):
    number: int
    header: struct.Struct
    arrays: list[tuple[int, np.dtype[Any]]]


def _layout(number: int, kind: Any) -> _Layout:
    hints = list(kind.__annotations__.values())
    header = struct.Struct("<B" + "".join(_SCALAR_CODES.get(hint, "I") for hint in hints))
    arrays = [(i, np.dtype(get_args(hint)[1])) for i, hint in enumerate(hints) if hint not in _SCALAR_CODES]
    return _Layout(number, header, arrays)


_LAYOUTS = {kind: _layout(number, kind) for number, kind in enumerate(KINDS)}


def encode(message: Any) -> bytes:
    number, header, arrays = _LAYOUTS[type(message)]
    fields, parts = list(message), [b""]
    for i, dtype in arrays:
        array = fields[i]
        fields[i] = array.size
        parts.append((np.packbits(array) if dtype.kind == "b" else array.astype(dtype, copy=False)).tobytes())
    parts[0] = header.pack(number, *fields)
    return b"".join(parts)


def decode(frame: bytes, offset: int = 0) -> Any:
    kind = KINDS[frame[offset]]
    _, header, arrays = _LAYOUTS[kind]
    _, *fields = header.unpack_from(frame, offset)
    offset += header.size
    for i, dtype in arrays:
        if dtype.kind == "b":
            raw = np.frombuffer(frame, np.uint8, (fields[i] + 7) // 8, offset)
            fields[i] = np.unpackbits(raw, count=fields[i]).view(dtype)
        else:
            fields[i] = raw = np.frombuffer(frame, dtype, fields[i], offset).copy()  # aligned and writable
        offset += raw.nbytes
    return kind(*fields)
