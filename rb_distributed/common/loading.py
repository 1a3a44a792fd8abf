"""Finding the user's function from "module:name" or "file.py:name"."""

import importlib
import importlib.util
import sys
import traceback
from functools import reduce
from pathlib import Path
from types import ModuleType

from rb_distributed.errors import InputError

_sources: dict[Path, bytes] = {}  # as they were last read, so that a file that was edited since is read anew


def named_object(option: str, place: str) -> object:
    """Raises InputError, which names `option`, if there is none or its module fails."""
    source, _, name = place.rpartition(":")
    if not source or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{option}: must be module:name or file.py:name, got {place!r:.80}")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise InputError(f"{option}: there is no file {Path(source).absolute()}")
    try:
        module = _from_file(Path(source).resolve()) if is_file else _by_name(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{option}: {source} cannot be imported: {_cause(error)}") from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(f"{option}: {getattr(module, '__file__', source)} has no {name!r}") from None


def _by_name(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    return importlib.import_module(name)


def _from_file(path: Path) -> ModuleType:
    """Under its own name where that is free. A file such as queue.py must not replace Python's module."""
    _make_importable(path.parent)
    name = path.stem.replace(".", "_")
    while _file_of(name) not in (None, path):
        name += "_"
    source = path.read_bytes()
    if name in sys.modules and _sources.setdefault(path, source) == source:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    _sources[path] = source
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _file_of(name: str) -> Path | None:
    """Of the module that an import of `name` would give, if there is one."""
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or name).resolve()
    spec = importlib.util.find_spec(name)
    return Path(spec.origin or name).resolve() if spec else None


def _make_importable(folder: Path) -> None:
    """Last, so that the user's files hide no library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _cause(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    in_module = [frame for frame in frames if frame.name == "<module>"]
    where = f" (line {in_module[0].lineno})" if in_module else ""
    return f"{type(error).__name__}: {error}{where}"
