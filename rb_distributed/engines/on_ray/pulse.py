"""A sign of life from workers whose one call may last much longer than the timeout."""

import secrets
import time

import ray
from ray.experimental import internal_kv

_NAMESPACE = b"rb-distributed-pulse"
_BEAT_SECONDS = 0.5


class Pulse:
    """One for all the workers of a job. If one is stuck, the others soon run out of work and fall silent."""

    def __init__(self) -> None:
        self._key = secrets.token_hex(8)
        self._next_beat = 0.0
        self._last_felt: bytes | None = None

    def beat(self) -> None:
        """In a worker, as often as it likes."""
        if (now := time.monotonic()) > self._next_beat:
            self._next_beat = now + _BEAT_SECONDS
            internal_kv._internal_kv_put(self._key, secrets.token_bytes(8), namespace=_NAMESPACE)

    def is_felt(self) -> bool:
        """In the driver: whether any worker has beaten since the last look."""
        before = self._last_felt
        self._last_felt = internal_kv._internal_kv_get(self._key, namespace=_NAMESPACE)
        return self._last_felt != before

    def forget(self) -> None:
        if ray.is_initialized():
            internal_kv._internal_kv_del(self._key, namespace=_NAMESPACE)
