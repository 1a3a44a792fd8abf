"""Time per step on Ray as a sum of costs: per round trip, per message, per byte, per arm and per sample."""

import numpy as np

from rb_distributed.numerics.arrays import Array
from rb_distributed.protocol.catalog import PROTOCOLS
from rb_distributed.reports.rows import Row, column

TERMS = ("round trip", "message", "payload byte", "arm stepped", "arm sampled")
# Ray sends a larger reply through its object store, and fetching it from there crosses the network again.
_INLINE_BYTES = 100 * 2**10
_OBJECT_STORE_TRIPS = 1.4  # measured by scripts/bench/network.py


def _amounts(row: Row) -> list[float]:
    """How much of each term lies on a step's critical path."""
    stepping_cores = (
        1 if row.protocol in PROTOCOLS and PROTOCOLS[row.protocol].plays_tables else row.cores
    )  # there the coordinator steps all arms
    return [
        row.round_trips,
        row.messages,
        row.payload_bytes,
        row.arms / stepping_cores,
        row.samples / row.cores,
    ]


def fit(rows: list[Row]) -> Array:
    """Milliseconds per unit of each term: none negative, and with the least relative error."""
    from scipy.optimize import nnls

    relative = np.array([_amounts(row) for row in rows]) / column(rows, "step_ms")[:, None]
    scale = relative.max(axis=0)
    return np.asarray(nnls(relative / scale, np.ones(len(rows)))[0] / scale)


def predict(costs: Array, row: Row, latency_ms: float = 0.0) -> float:
    """Milliseconds per step, over a network that takes `latency_ms` longer there and back."""
    large = row.payload_bytes / (row.messages / 2) > _INLINE_BYTES  # replies are nearly all of the payload
    return float(costs @ _amounts(row) + row.round_trips * (1 + large * _OBJECT_STORE_TRIPS) * latency_ms)
