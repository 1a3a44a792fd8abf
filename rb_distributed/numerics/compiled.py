"""How kernels are compiled and cached.

No fast-math: a kernel then rounds alike on every machine, which keeps decisions the same across a cluster.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    folder = _cache_folder()
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(F, numba.njit(cache=folder is not None, error_model="numpy", nogil=True)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: F) -> F:
    """A piece of a kernel. It cannot be called from Python, which shortens compilation."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


@functools.cache
def _cache_folder() -> Path | None:
    # numba notices a change in a kernel's own file only, so the folder is named after all of them.
    sources = [file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))]
    compiled = [text for text in sources if b"import numba" in text or b"numerics.compiled import" in text]
    name = hashlib.sha256(b"".join(compiled)).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "rb-distributed"
    return _writable(root / name) or _in_temporary_folder(name)


def _writable(folder: Path) -> Path | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _in_temporary_folder(name: str) -> Path | None:
    """For a user without a home. The cache holds code, so a folder that someone else made is not used."""
    if not hasattr(os, "getuid"):
        return None
    folder = _writable(Path(tempfile.gettempdir()) / f"rb-distributed-{os.getuid()}-{name}")
    return folder if folder and folder.lstat().st_uid == os.getuid() else None
