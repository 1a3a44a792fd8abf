"""A worker imports the user's modules itself, from their source as it was when the job began."""

import hashlib
import importlib
import importlib.util
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import ray
from ray.cloudpickle import cloudpickle

from rb_distributed.common.user_code import is_users_module
from rb_distributed.engines.on_ray.values import Values, set_values, values_of

_cloudpickle: Any = cloudpickle  # has no types


class _Source(NamedTuple):
    file: str
    text: bytes
    folders: list[str] | None  # of a package
    values: Values

    def place(self, name: str) -> Path:
        """Within a folder on the import path."""
        return Path(name.replace(".", "/") + ("/__init__.py" if self.folders else ".py"))


class Modules:
    """The user's in the driver. They are only offered: a worker imports those that its work asks for."""

    def __init__(self) -> None:
        self.sources: dict[str, _Source] = {}
        self._environments: list[bytes] = []
        self.add_new()

    def add_new(self) -> None:
        """Those that have been imported since the last time."""
        for name, module in list(sys.modules.items()):
            if name not in self.sources and is_users_module(module) and module.__name__ == name != "__main__":
                self._add(name, module)

    def add_environments(self) -> None:
        """All that `gymnasium.make` knows here, as a script's own registrations are in no module."""
        for spec in list(getattr(sys.modules.get("gymnasium"), "registry", {}).values()):
            with suppress(Exception):  # if the simulator needs this one, Gymnasium names it
                self._environments.append(_cloudpickle.dumps(spec))

    @contextmanager
    def offered(self, job: str) -> Iterator[None]:
        """In a worker. It serves one job after another, and the user may edit files in between."""
        is_new = _finder.job != job
        if is_new:
            _finder.begin(job, self.sources)
        before = set(sys.modules)
        sys.path.append(str(_finder.copies))
        try:
            for pickled in self._environments if is_new else ():
                with suppress(Exception):
                    spec = pickle.loads(pickled)
                    sys.modules["gymnasium"].registry[spec.id] = spec
            yield
        finally:
            _finder.imported |= sys.modules.keys() - before

    def _add(self, name: str, module: ModuleType) -> None:
        if not (file := vars(module).get("__file__")):  # a package without an __init__.py
            return
        try:
            text = Path(file).read_bytes()
        except OSError:  # its file is gone, so its functions can only be copied, as a script's are
            _cloudpickle.register_pickle_by_value(module)
            return
        with suppress(ValueError):
            _cloudpickle.unregister_pickle_by_value(module)
        folders = vars(module).get("__path__")
        self.sources[name] = _Source(file, text, folders and list(folders), values_of(module))


class _Finder:
    """A module keeps its own path where the node has that file, so that it finds the data beside it."""

    def __init__(self) -> None:
        self.job = ""
        self.sources: dict[str, _Source] = {}
        self.imported: set[str] = set()
        self.copies = Path()
        self._depth = 0  # of the imports under way
        self._unset: list[ModuleType] = []

    def begin(self, job: str, sources: dict[str, _Source]) -> None:
        for name in [
            name for name in self.imported | sources.keys() if is_users_module(sys.modules.get(name))
        ]:
            del sys.modules[name]
        self.job, self.sources, self.imported = job, sources, set()
        self.copies = _written(sources)
        importlib.invalidate_caches()
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not (source := self.sources.get(name)):
            return None
        copy = self.copies / source.place(name)
        file = source.file if Path(source.file).is_file() else str(copy)
        folders = source.folders and [*source.folders, str(copy.parent)]
        return importlib.util.spec_from_file_location(
            name, file, loader=_Loader(name, file), submodule_search_locations=folders
        )

    @contextmanager
    def importing(self, module: ModuleType) -> Iterator[None]:
        """As in the driver, the values are set once all the modules that import each other are whole."""
        self._depth += 1
        try:
            yield
            self._unset.append(module)
        finally:
            self._depth -= 1
            while self._unset and not self._depth:
                whole = self._unset.pop(0)
                set_values(whole, self.sources[whole.__name__].values)


_finder = _Finder()  # of this worker


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Not from the node's file or its cached bytecode, which may be of another version."""
        return self.source_to_code(_finder.sources[fullname].text, self.path)

    def exec_module(self, module: ModuleType) -> None:
        with _finder.importing(module):
            super().exec_module(module)


def _written(sources: dict[str, _Source]) -> Path:
    """A folder of the sources among Ray's own, for tracebacks and for the processes that a worker starts."""
    node: Any = ray._private.worker._global_node
    texts = {source.place(name): source.text for name, source in sources.items()}
    folder = Path(node.get_session_dir_path(), f"modules-{hashlib.sha256(repr(texts).encode()).hexdigest()}")
    if texts and not folder.exists():
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        for place, text in texts.items():
            (draft / place).parent.mkdir(parents=True, exist_ok=True)
            (draft / place).write_bytes(text)
        try:
            draft.rename(folder)
        except OSError:  # another worker was quicker
            shutil.rmtree(draft)
    return folder
