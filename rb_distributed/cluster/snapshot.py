"""The whole state of a run between two steps, as compressed NumPy archives without pickle."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.numerics.arrays import Array
from rb_distributed.protocol.seam.setup import interleave


def pack(arrays: dict[str, Array]) -> bytes:
    buffer = io.BytesIO()
    # The lowest level: counts are mostly zeros, and NumPy's own level takes several times as long.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(packed: bytes) -> Mapping[str, Array]:
    """A mapping that decompresses an array each time it is asked for."""
    return np.lib.npyio.NpzFile(io.BytesIO(packed), allow_pickle=False)


class Snapshot(NamedTuple):
    coordinator: bytes
    blocks: tuple[bytes, ...]

    @classmethod
    def of_actors(cls, coordinator: bytes, actors: Sequence[Sequence[bytes]]) -> "Snapshot":
        """Of A actors, actor a holds the blocks a, a + A, and so on."""
        blocks = range(sum(map(len, actors)))
        return cls(coordinator, tuple(actors[b % len(actors)][b // len(actors)] for b in blocks))

    def of_arms(self, name: str) -> Array | None:
        """One array over all arms, or None if the learner keeps no such thing."""
        parts = [unpack(block) for block in self.blocks]
        return interleave([part[name] for part in parts]) if name in parts[0] else None

    def split(self, blocks: int) -> "Snapshot":
        """The same state for another number of blocks."""
        if len(self.blocks) in (0, blocks):
            return self
        parts = [unpack(block) for block in self.blocks]
        whole = {name: interleave([part[name] for part in parts]) for name in parts[0]}
        shares = (pack({name: array[b::blocks] for name, array in whole.items()}) for b in range(blocks))
        return Snapshot(self.coordinator, tuple(shares))


START = Snapshot(b"", ())
