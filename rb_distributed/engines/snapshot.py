"""The whole state of a run between two steps, as compressed NumPy archives without pickle."""

import io
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import joined, owners
from rb_distributed.algorithm.roles.setup import interleave
from rb_distributed.common.numerics.arrays import Array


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
        return self.all_arms([name]).get(name)

    def all_arms(self, names: Iterable[str]) -> dict[str, Array]:
        """Those of these arrays that the learner keeps."""
        parts = [unpack(block) for block in self.blocks]
        return {name: _joined(name, [part[name] for part in parts]) for name in names if name in parts[0]}

    def split(self, blocks: int) -> "Snapshot":
        """The same state for another number of blocks."""
        if len(self.blocks) in (0, blocks):
            return self
        whole = self.all_arms(unpack(self.blocks[0]))
        shares = (pack({name: _share(name, whole[name], b, blocks) for name in whole}) for b in range(blocks))
        return Snapshot(self.coordinator, tuple(shares))


def _joined(name: str, parts: list[Array]) -> Array:
    """Every array has a row per arm, but for the table of gaps."""
    return joined(parts) if name == "gaps" else interleave(parts)


def _share(name: str, whole: Array, block: int, blocks: int) -> Array:
    return whole[owners(whole) % blocks == block] if name == "gaps" else whole[block::blocks]


START = Snapshot(b"", ())
