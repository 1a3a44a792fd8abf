"""Snapshots that earlier releases stored, in checkpoints of version 1 and in stores."""

import numpy as np

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.engines.snapshot import Snapshot, pack, unpack

# They kept several numbers in one array.
_NUMBERS = {
    "counters": (*EpisodeClock.saved, "next_refit"),
    "clock": EpisodeClock.saved,
    "link_counts": LinkCounts.saved,
}


def upgraded(snapshot: Snapshot) -> Snapshot:
    """In today's form, whichever it is in."""
    if not snapshot.coordinator or "counters" not in unpack(snapshot.coordinator):
        return snapshot
    # Before the links were counted, every arm spoke at every step.
    counts = LinkCounts()
    arms = sum(len(unpack(block)["states"]) for block in snapshot.blocks)
    counts.add_full_steps(arms, int(unpack(snapshot.coordinator)["counters"][0]) - 1)
    coordinator = counts.arrays() | dict(unpack(_with_names(snapshot.coordinator)))
    return Snapshot(pack(coordinator), tuple(_with_whole_actions(_with_names(b)) for b in snapshot.blocks))


def _with_whole_actions(packed: bytes) -> bytes:
    """A simulator's actions were bits. Its checksum counted the last bits of rewards, and is dropped."""
    if "simulator_checksums" not in unpack(packed):
        return packed
    arrays = dict(unpack(packed))
    del arrays["simulator_checksums"]
    steps = int(arrays.pop("simulator_steps")[0])
    arrays["simulator_actions"] = np.unpackbits(arrays["simulator_actions"], 1, steps, bitorder="little")
    return pack(arrays)


def _with_names(packed: bytes) -> bytes:
    if _NUMBERS.keys().isdisjoint(unpack(packed)):
        return packed
    arrays = dict(unpack(packed))
    for together in _NUMBERS.keys() & arrays.keys():
        arrays.update(zip(_NUMBERS[together], map(np.asarray, arrays.pop(together)), strict=True))
    return pack(arrays)
