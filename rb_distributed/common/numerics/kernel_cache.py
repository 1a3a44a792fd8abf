"""Keeps the kernels' machine code on disk.

numba's own cache notices a change in a kernel's own file only. It also writes an index and the code apart, so
that processes which share a folder can load each other's. Here one file holds one compilation, and is named
after all that went into it.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_OWN_IMPORT = re.compile(r"^from (rb_distributed[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(NullCache):  # type: ignore[misc]
    """A damaged file or a full disk costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = function.__qualname__
        self.source = _source_digest(function.__module__)

    def load_overload(self, signature: Iterable[Any], context: Any) -> object:
        # numba's own cache first imports all that compiling needs, which takes each actor a second.
        rtsys.initialize(context)
        try:
            saved = self._file(signature, context.codegen()).read_bytes()
            return CompileResult._rebuild(context, *pickle.loads(saved))
        except Exception:
            return None

    def save_overload(self, signature: Iterable[Any], compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        with suppress(OSError):
            _write(self._file(signature, compiled.codegen), dumps(compiled._reduce()))

    def _file(self, signature: Iterable[Any], codegen: Any) -> Path:
        methods = [_source_digest(module) for module in _modules_of_tuples(signature)]
        machine = _digest(codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag)
        return _folder(machine) / f"{self.name}-{_digest(self.source, methods, tuple(signature))}.nbc"


def _write(path: Path, contents: bytes) -> None:
    """Several processes may write the same file at once, and none sees a part of it."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder, path.name)
        partial.write_bytes(contents)
        partial.replace(path)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_digest(module: str) -> str:
    """Of a module that holds compiled code, and of all such modules that it imports. Empty for any other."""
    file = getattr(sys.modules.get(module), "__file__", None)
    text = Path(file).read_text(encoding="utf-8") if file else ""
    if "import numba" not in text and "numerics.compiled import" not in text:
        return ""
    imported = []
    for package, names in _OWN_IMPORT.findall(text):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    return _digest(text, [_source_digest(name) for name in imported if name in sys.modules])


def _modules_of_tuples(types: Iterable[Any]) -> Iterator[str]:
    """A kernel takes in the methods of the named tuples that it is given, wherever they are written."""
    for one in types:
        if isinstance(one, numba.types.BaseNamedTuple):
            yield one.instance_class.__module__
        if isinstance(one, numba.types.BaseTuple):
            yield from _modules_of_tuples(one.types)


@functools.cache
def _folder(machine: str) -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "rb-distributed" / machine
    try:
        return _writable(usual)
    except OSError:
        return _in_temporary_folder(usual)


def _writable(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(folder)
    return folder


def _in_temporary_folder(read_only: Path) -> Path:
    """For a user without a home. The cache holds code, so a folder that someone else made is not used."""
    if not hasattr(os, "getuid"):
        raise PermissionError(read_only)
    folder = _writable(Path(tempfile.gettempdir()) / f"rb-distributed-{os.getuid()}-{read_only.name}")
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    with suppress(OSError):  # an image brings kernels that cannot be added to
        for file in read_only.iterdir():
            if not (folder / file.name).exists():
                _write(folder / file.name, file.read_bytes())
    return folder
