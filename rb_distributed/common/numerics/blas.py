"""NumPy and SciPy each start a BLAS thread for every core, and those get in each other's way."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For our own calls on large matrices, whose last bits then do not depend on the cores either."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # only a library that is loaded can be found

    return ThreadpoolController()
