"""The whole state of a run between two steps, as compressed NumPy archives without pickle."""

import io
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learned import Learned, evidence_of, mean_models, own_indices
from rb_distributed.algorithm.observation import Observation
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array

_IN_TURN = Dealing(0, 1)  # without a seed, it joins any number of arms and blocks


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

    def of_arms(self, name: str, dealing: Dealing = _IN_TURN) -> Array | None:
        """An array with a row per arm, or None if the learner keeps no such thing."""
        return self.all_arms([name], Observation(), dealing).get(name)

    def all_arms(
        self, names: Iterable[str], observation: Observation, dealing: Dealing = _IN_TURN
    ) -> dict[str, Array]:
        """Those of these arrays that the learner keeps."""
        parts = [unpack(block) for block in self.blocks]
        kept = (name for name in names if any(name in part for part in parts))
        return {name: observation.joined(name, _of_each(parts, name), dealing) for name in kept}

    def split(self, blocks: int, observation: Observation) -> "Snapshot":
        """The same state for another number of blocks."""
        if len(self.blocks) in (0, blocks):
            return self
        names = dict.fromkeys(name for block in self.blocks for name in unpack(block))
        whole = self.all_arms(names, observation)
        shares = (
            pack({name: observation.share(name, array, block, blocks) for name, array in whole.items()})
            for block in range(blocks)
        )
        return Snapshot(self.coordinator, tuple(shares))

    def link_counts(self) -> LinkCounts:
        counts = LinkCounts()
        counts.restore(unpack(self.coordinator))
        return counts

    def really_acted(self) -> float | None:
        """The mean number of arms that did in a step, if the protocol counted them."""
        arms, steps = unpack(self.coordinator).get("really_acted", (0, 0))
        return float(arms / steps) if steps else None

    def learned(self, setup: Setup) -> Learned:
        """What the arms know, given the coordinator's setup."""
        if evidence := self.all_arms(evidence_of(setup), setup.observation, setup.dealing):
            return mean_models(setup, evidence, unpack(self.coordinator))
        return own_indices(setup, self.all_arms(["table"], setup.observation, setup.dealing)["table"])


def _of_each(blocks: Sequence[Mapping[str, Array]], name: str) -> list[Array]:
    """A block lacks an array of a `Memory` until its arms ask for it, which is as if it were zero."""
    found = {number: block[name] for number, block in enumerate(blocks) if name in block}
    row = next(iter(found.values())).shape[1:]
    return [
        found[b] if b in found else np.zeros((len(block["states"]), *row)) for b, block in enumerate(blocks)
    ]


START = Snapshot(b"", ())
