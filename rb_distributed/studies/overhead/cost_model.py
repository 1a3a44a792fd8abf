"""Time per step on Ray as a sum of costs, each for something that is counted."""

import math

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.rows import Row, column
from rb_distributed.studies.shared.timings import SHARDS, coordinator_simulates

TERMS = (
    "round trip",
    "message",
    "payload byte",
    "arm stepped",
    "arm stepped between messages, in addition",  # one step at a time, where the others play a stretch
    "batch of samples",
    "arm sampled",
    "arm sampled beside another actor, in addition",  # cores share caches and memory
)
# Ray sends a larger reply through its object store, and fetching it from there crosses the network again.
_INLINE_BYTES = 100 * 2**10
_OBJECT_STORE_TRIPS = 1.4  # measured by scripts/bench/network.py


def _amounts(row: Row) -> list[float]:
    """How much of each term lies on a step's critical path."""
    in_shards = row.protocol == SHARDS
    in_coordinator = coordinator_simulates(row)
    arms_per_core = row.arms / row.cores
    samples_per_core = row.samples / row.cores
    return [
        row.round_trips,
        row.messages,
        row.payload_bytes,
        row.arms if in_coordinator else arms_per_core,
        0.0 if in_shards or in_coordinator else arms_per_core,
        _batches(row, row.shards if in_shards else row.actors) / row.cores,
        samples_per_core,
        samples_per_core if row.cores > 1 else 0.0,
    ]


def _batches(row: Row, blocks: int) -> float:
    """How many blocks sample in a step: all arms at once, or under local doubling any arm by chance."""
    if row.doubling == "local":
        return blocks * -math.expm1(-row.samples / blocks)
    return float(blocks * row.samples / row.arms)


def fit(rows: list[Row]) -> Array:
    """Milliseconds per unit of each term: none negative, and with the least relative error."""
    from scipy.optimize import nnls

    relative = np.array([_amounts(row) for row in rows]) / column(rows, "step_ms")[:, None]
    scale = relative.max(axis=0)
    scale[scale == 0] = 1  # a term that no setting has
    return np.asarray(nnls(relative / scale, np.ones(len(rows)))[0] / scale)


def predict(costs: Array, row: Row, latency_ms: float = 0.0) -> float:
    """Milliseconds per step, over a network that takes `latency_ms` longer there and back."""
    large = row.payload_bytes / (row.messages / 2) > _INLINE_BYTES  # replies are nearly all of the payload
    return float(costs @ _amounts(row) + row.round_trips * (1 + large * _OBJECT_STORE_TRIPS) * latency_ms)
