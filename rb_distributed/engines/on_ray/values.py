"""The plain values in a module and its classes, since the program may have set them after the import."""

import io
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

from ray.cloudpickle import cloudpickle

from rb_distributed.common.user_code import is_ours, is_users_code

Values = Mapping[tuple[str, str], bytes]  # pickles by class, or "" for the module itself, and by name
_Pickler: Any = cloudpickle.Pickler  # has no types
_PLAIN = {"argparse", "builtins", "collections", "datetime", "decimal", "fractions", "functools", "numpy"}
_PLAIN |= {"pandas", "pathlib", "types"}
_MOST_BYTES = 2**26


def values_of(module: ModuleType) -> Values:
    return {
        (owner, name): pickled
        for owner, namespace in _namespaces(module)
        for name, value in list(vars(namespace).items())
        if not str(name).startswith("__") and (pickled := _pickled(value))
    }


def set_values(module: ModuleType, values: Values) -> None:
    """Only those that the import gave otherwise, so that the rest stay the very objects that it made."""
    namespaces = dict(_namespaces(module))
    for (owner, name), pickled in values.items():
        with suppress(Exception):  # if it matters, the try-out finds that the answers differ
            own = vars(namespaces[owner])
            if name not in own or _pickled(own[name]) != pickled:
                setattr(namespaces[owner], name, pickle.loads(pickled))


def _namespaces(module: ModuleType) -> Iterator[tuple[str, object]]:
    yield "", module
    for name, value in list(vars(module).items()):
        if issubclass(type(value), type) and value.__module__ == module.__name__:
            yield name, value


def _pickled(value: object) -> bytes | None:
    """None unless it is plain and of a moderate size."""
    with suppress(Exception), _Bounded() as file:
        if not issubclass(type(value), ModuleType):
            _PlainPickler(file, protocol=5).dump(value)
            return file.getvalue()
    return None


class _Bounded(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise OverflowError
        return super().write(data)


class _PlainPickler(_Pickler):  # type: ignore[misc]
    """Takes data, the user's own objects, and code by its name. What a script defines is copied."""

    def reducer_override(self, thing: Any) -> Any:
        home = type(thing).__module__
        if issubclass(type(thing), type | FunctionType):
            return super().reducer_override(thing) if thing.__module__ == "__main__" else NotImplemented
        is_plain = home.partition(".")[0] in _PLAIN and not home.startswith("numpy.random")
        if not (is_plain or is_ours(home) or is_users_code(home)):
            raise TypeError
        return NotImplemented
