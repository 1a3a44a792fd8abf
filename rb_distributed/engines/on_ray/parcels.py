"""Arguments for a worker, packed so that the user's code among them arrives as it is in the caller's memory.

Ray by itself sends a module's function by name. The worker then runs the file, or whatever it imported
earlier, and misses a reload or a variable that the program has set. Ray also makes arrays read-only.
"""

import io
import logging
import pickle
import sys
import threading
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from ray.cloudpickle import cloudpickle

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.user_code import is_ours, is_users_module
from rb_distributed.errors import InputError, RunError

_Pickler: Any = cloudpickle.Pickler  # has no types
_LEAST_SHARED_BYTES = 2**16
_IMPORT_MACHINERY = {"__builtins__", "__loader__", "__spec__"}
_registering = threading.Lock()  # cloudpickle has one list of the modules to send by value
log = logging.getLogger("rb_distributed")


class Parcel:
    """Holds its contents with the user's modules by value, and by name for code that cannot travel so."""

    def __init__(self, *contents: object) -> None:
        self._forms: list[tuple[bytes, list[Array]]] = []
        whole = _Packer(by_value=True)
        obstacle = None
        try:
            self._forms.append(whole.pack(contents))
        except Exception as error:
            obstacle = error
        if whole.users_modules:
            with suppress(Exception):
                self._forms.append(_Packer(by_value=False).pack(contents))
        if not self._forms:
            raise InputError(
                f"your code holds something that cannot be sent to Ray's workers ({obstacle}); "
                "make that inside the function, or use engine='local'"
            ) from obstacle
        if obstacle:
            _warn_of_import(", ".join(sorted(whole.users_modules)), str(obstacle))

    def open(self) -> tuple[Any, ...]:
        for data, shared in self._forms:
            try:
                return tuple(pickle.loads(data, buffers=shared))
            except Exception as error:
                obstacle = error
        raise RunError(f"a worker could not read what it was sent: {obstacle}") from obstacle


_warned: set[str] = set()


def _warn_of_import(modules: str, cause: str) -> None:
    if modules not in _warned:
        _warned.add(modules)
        log.warning(
            "%s cannot be sent to Ray's workers from memory (%s), so they import the files as they are now",
            modules,
            cause,
        )


class _ModuleCopy:
    """Stands in for a module. Unlike a new module, it can share its variables with the copied functions."""

    def __init__(self, variables: dict[str, object]) -> None:
        self.__dict__ = variables


class _Packer(_Pickler):  # type: ignore[misc]
    def __init__(self, by_value: bool) -> None:
        self.users_modules: dict[str, ModuleType] = {}
        self._by_value = by_value
        self._registered: list[ModuleType] = []
        self._our_arrays: set[int] = set()
        self._shared: list[Array] = []
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=5, buffer_callback=self._is_copied)

    def pack(self, contents: object) -> tuple[bytes, list[Array]]:
        with _registering:
            try:
                self.dump(contents)
                return self._file.getvalue(), self._shared
            finally:
                for module in self._registered:
                    cloudpickle.unregister_pickle_by_value(module)
                # The packer refers to itself, so what it holds would wait for the garbage collector.
                self.clear_memo()
                self._file.close()
                self._shared = []

    def reducer_override(self, thing: Any) -> Any:
        if is_ours(type(thing).__module__):
            parts = thing if isinstance(thing, tuple) else getattr(thing, "__dict__", {}).values()
            self._our_arrays.update(id(part) for part in parts if isinstance(part, np.ndarray))
        elif self._by_value and isinstance(thing, FunctionType | type):
            self._send_by_value(sys.modules.get(thing.__module__))
        elif self._by_value and self._send_by_value(thing):
            shared_with_functions = self.globals_ref.setdefault(id(vars(thing)), {})
            variables = {name: value for name, value in vars(thing).items() if name not in _IMPORT_MACHINERY}
            return _ModuleCopy, (shared_with_functions,), variables
        return super().reducer_override(thing)

    def _send_by_value(self, module: Any) -> bool:
        """Returns whether it is a module of the user's. A script's own code goes by value anyway."""
        if not is_users_module(module) or module.__name__ == "__main__":
            return False
        name = module.__name__
        if name not in self.users_modules and name in sys.modules:
            self.users_modules[name] = module
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                self._registered.append(module)
        return True

    def _is_copied(self, buffer: pickle.PickleBuffer) -> bool:
        """This package never writes to the arrays it sends, so its large ones stay in Ray's shared memory."""
        view = buffer.raw()
        if view.nbytes < _LEAST_SHARED_BYTES or id(view.obj) not in self._our_arrays:
            return True
        self._shared.append(np.frombuffer(view, np.uint8))
        return False
