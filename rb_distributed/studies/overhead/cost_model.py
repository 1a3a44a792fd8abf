"""Time per step on Ray as a sum of costs, each for something that is counted."""

import math

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.rows import column, distinct
from rb_distributed.studies.shared.rows import TimingRow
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
_CARRYING = 3  # the first so many terms depend on the transport, and the others do not
Costs = dict[str, Array]
"""For each transport, the milliseconds per unit of each term."""

# Ray sends a larger reply through its object store, and fetching it from there crosses the network again.
_INLINE_BYTES = 100 * 2**10
_OBJECT_STORE_TRIPS = 1.4  # measured by scripts/bench/network.py


def _amounts(row: TimingRow) -> list[float]:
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


def _batches(row: TimingRow, blocks: int) -> float:
    """How many blocks sample in a step: all arms at once, or under local doubling any arm by chance."""
    if row.doubling == "local":
        return blocks * -math.expm1(-row.samples / blocks)
    return float(blocks * row.samples / row.arms)


def fit(rows: list[TimingRow]) -> Costs:
    """With none negative, and the least relative error."""
    from scipy.optimize import nnls

    transports = distinct(rows, "transport")
    carrying, working = np.hsplit(np.array([_amounts(row) for row in rows]), [_CARRYING])
    by_transport = [carrying * [[row.transport == transport] for row in rows] for transport in transports]
    relative = np.hstack([*by_transport, working]) / column(rows, "step_ms")[:, None]
    scale = relative.max(axis=0)
    scale[scale == 0] = 1  # a term that no setting has
    fitted = nnls(relative / scale, np.ones(len(rows)))[0] / scale
    *own, shared = np.split(fitted, _CARRYING * np.arange(1, len(transports) + 1))
    return {transport: np.append(costs, shared) for transport, costs in zip(transports, own, strict=True)}


def predict(costs: Costs, row: TimingRow, latency_ms: float = 0.0) -> float:
    """Milliseconds per step, over a network that takes `latency_ms` longer there and back."""
    reply_bytes = row.payload_bytes / (row.messages / 2)  # replies are nearly all of the payload
    is_stored = row.transport == "ray" and reply_bytes > _INLINE_BYTES
    crossings = row.round_trips * (1 + is_stored * _OBJECT_STORE_TRIPS)
    return float(costs[row.transport] @ _amounts(row) + crossings * latency_ms)
