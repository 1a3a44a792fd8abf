"""A digest of all decisions. It is a chain, so that it can be saved and resumed."""

import hashlib

import numpy as np

from rb_distributed.numerics.arrays import Array

NO_DECISIONS = hashlib.sha256().digest()


def chained(digest: bytes, actions: Array) -> bytes:
    """Chain SHA-256 over the steps, (L, n), each as one bit per arm."""
    bits = np.packbits(actions, axis=1).tobytes()
    size = (actions.shape[1] + 7) // 8
    for start in range(0, len(bits), size):
        digest = hashlib.sha256(digest + bits[start : start + size]).digest()
    return digest
