"""The hash of all decisions. It is a chain, so that it can be resumed."""

import hashlib
from collections.abc import Iterable

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


class Digest(Saved):
    saved = ("digest",)

    def __init__(self) -> None:
        self._bytes = bytearray(hashlib.sha256().digest())

    @property
    def digest(self) -> Array:
        return np.frombuffer(self._bytes, np.uint8)

    def add(self, actions: Array) -> None:
        """L more steps, (L, n). Booleans take a bit each, and the numbers of more actions a byte."""
        rows = np.packbits(actions, axis=1) if actions.dtype == bool else actions.astype(np.uint8)
        bits = rows.tobytes()
        size = rows.shape[1]
        chain = bytes(self._bytes)
        for start in range(0, len(bits), size):
            chain = hashlib.sha256(chain + bits[start : start + size]).digest()
        self._bytes[:] = chain

    def combine(self, digests: Iterable[Array]) -> None:
        """Become the hash of the shards' own."""
        self._bytes[:] = hashlib.sha256(b"".join(digest.tobytes() for digest in digests)).digest()

    def hex(self) -> str:
        return self._bytes.hex()
