"""How kernels are compiled and cached.

No fast-math: a kernel then rounds alike on every machine, which keeps decisions the same across a cluster.
"""

import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged file or a full disk costs a compilation, and nothing more."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # numba's own method first imports all that compiling needs, which takes each actor a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # or the new code could not be saved
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(OSError):  # the index is written first, and may now name another signature's code
                os.unlink(self._cache_file._index_path)


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    return _cached(function)


def small_kernel(function: F) -> F:
    """One that Python can call too, but that other kernels take in whole, as the call would cost as much."""
    return _cached(function, forceinline=True)


def kernel_without_allocation(function: F) -> F:
    """For one that makes no array. Counting references to its many arrays would take longer than its work."""
    return _cached(function, _nrt=False)


def _cached(function: F, **options: bool) -> F:
    compiled = numba.njit(error_model="numpy", nogil=True, **options)(function)
    usual = numba.config.CACHE_DIR
    if folder := _cache_folder():
        numba.config.CACHE_DIR = str(folder)
        with suppress(OSError, RuntimeError):
            compiled._cache = _ForgivingCache(function)
        numba.config.CACHE_DIR = usual
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A piece of a kernel. It cannot be called from Python, which shortens compilation."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def dispatched(function: F) -> F:
    """For one that calls the method of its own name on a NamedTuple. In a kernel, the method is compiled."""

    def method_of(first: Any, *others: object) -> object:
        return getattr(first.instance_class, function.__name__)

    overload(function, jit_options={"error_model": "numpy", "forceinline": True}, strict=False)(method_of)
    return function


@functools.cache
def _cache_folder() -> Path | None:
    # numba notices a change in a kernel's own file only, so the folder is named after all of them.
    sources = [file.read_bytes() for file in sorted(Path(__file__).parents[2].rglob("*.py"))]
    compiled = [text for text in sources if b"import numba" in text or b"numerics.compiled import" in text]
    name = hashlib.sha256(b"".join(compiled)).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "rb-distributed"
    return _writable(root / name) or _in_temporary_folder(name, root / name)


def _writable(folder: Path) -> Path | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _in_temporary_folder(name: str, read_only: Path) -> Path | None:
    """For a user without a home. The cache holds code, so a folder that someone else made is not used."""
    if not hasattr(os, "getuid"):
        return None
    folder = _writable(Path(tempfile.gettempdir()) / f"rb-distributed-{os.getuid()}-{name}")
    if not folder or folder.lstat().st_uid != os.getuid():
        return None
    with suppress(OSError):  # an image brings kernels that cannot be added to
        for part in read_only.iterdir():
            if not (folder / part.name).exists():
                with tempfile.TemporaryDirectory(dir=folder) as partial:
                    shutil.copytree(part, Path(partial, "copy")).rename(folder / part.name)
    return folder
