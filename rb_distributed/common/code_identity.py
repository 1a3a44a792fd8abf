"""Whether a function of the user's is still the same: a digest of its code and of all that the code reads.

The digest holds no address, file name or line number, so a new process finds the same one. It comes from the
code in memory, not from the file, which may have been edited since. Libraries' functions count by name.
"""

import copyreg
import dis
import functools
import hashlib
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from rb_distributed.common.user_code import closure_of, is_users_code, is_users_module

_ATOMS = (type(None), bool, int, float, complex, str, bytes)
_METHODS = (FunctionType, staticmethod, classmethod, property)

# A job may change what its functions hold, as by filling a cache. They still count as what they were.
_began_as: dict[tuple[int, str], str] = {}


class Code:
    """The digests of a job's functions by name, as a part of its folder's identity. Plain names have none."""

    def __init__(self, functions: Mapping[str, object]) -> None:
        self._functions = {name: each for name, each in functions.items() if not isinstance(each, str)}
        states = {name: _state(function) for name, function in self._functions.items()}
        self.digests = {name: _began_as.get(state, state[1]) for name, state in states.items()}

    def note_end_of_job(self) -> None:
        for name, function in self._functions.items():
            _began_as[_state(function)] = self.digests[name]


NO_CODE = Code({})


def _state(function: object) -> tuple[int, str]:
    innermost = function
    while isinstance(innermost, functools.partial):
        innermost = innermost.func
    return id(getattr(innermost, "__self__", innermost)), digest_of(function)


def digest_of(function: object) -> str:
    return _Walk().digest(function).hex()


class _Walk:
    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}  # holds on to each thing, so that no id is reused

    def digest(self, thing: object) -> bytes:
        if type(thing) in _ATOMS:
            return _hashed(ascii(thing).encode())
        if id(thing) not in self._known:
            self._known[id(thing)] = thing, b"itself"
            self._known[id(thing)] = thing, _hashed(self._contents(thing))
        return self._known[id(thing)][1]

    def _contents(self, thing: Any) -> bytes:
        kind = type(thing)
        if kind is dict or kind is set or kind is frozenset:  # their order may follow the process's hash seed
            members = thing.items() if kind is dict else thing
            return kind.__name__.encode() + b"".join(sorted(map(self.digest, members)))
        try:
            parts = thing if kind is list or kind is tuple else _parts(thing)
            return kind.__name__.encode() + b"".join(map(self.digest, parts))
        except Exception:  # a lock or an open file has no settings to compare
            return kind.__name__.encode()


def _hashed(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _parts(thing: Any) -> list[object]:
    """What makes the thing what it is."""
    if isinstance(thing, FunctionType):
        return _parts_of_function(thing)
    if isinstance(thing, CodeType):
        arguments = thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount]
        return [thing.co_code, thing.co_exceptiontable, thing.co_consts, thing.co_names, arguments]
    if isinstance(thing, type):
        return _parts_of_class(thing)
    if isinstance(thing, ModuleType):
        return [thing.__name__]
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return [str(thing.dtype), thing.shape, _hashed(thing.tobytes())]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if isinstance(thing, BaseModel):
        return [type(thing), {name: getattr(thing, name) for name in type(thing).model_fields}]
    if not is_users_code(type(thing).__module__):
        if isinstance(thing, Mapping):
            return [dict(thing)]
        if hasattr(thing, "__wrapped__"):  # by numba, a cache or staticmethod
            return [thing.__wrapped__]
        if hasattr(thing, "__dlpack__"):  # a tensor, whose pickle holds its address
            return [thing.tolist()]
    return _parts_of_object(thing)


def _parts_of_object(thing: object) -> list[object]:
    """What a copy would be made from."""
    reduce: Any = copyreg.dispatch_table.get(type(thing))
    try:
        recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
    except Exception:
        return [type(thing), getattr(thing, "__dict__", None)]
    if isinstance(recipe, str):
        return [recipe]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in recipe[1:])]


def _parts_of_class(kind: type) -> list[object]:
    if not is_users_code(kind.__module__):
        return [kind.__qualname__]
    members = {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, _METHODS) or not (name.startswith("__") or name == "_abc_impl")
    }
    # From Python 3.14 on, a function makes the annotations, and it holds the class's line number.
    members.pop("__annotate_func__", None)
    return [kind.__name__, kind.__bases__, members]


def _parts_of_function(function: FunctionType) -> list[object]:
    variables = closure_of(function)
    # Not `__module__`, which a library's wrapper takes from the function that it wraps.
    home = function.__globals__.get("__name__")
    if not is_users_code(home):
        return [str(home).partition(".")[0], function.__name__, getattr(function, "__wrapped__", variables)]
    steps = [step for code in _with_nested(function.__code__) for step in dis.get_instructions(code)]
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    variables |= {name: function.__globals__[name] for name in sorted(read & function.__globals__.keys())}
    attributes = {name for code in _with_nested(function.__code__) for name in code.co_names}
    variables |= _read_from_modules(variables, attributes)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, variables, vars(function)]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _read_from_modules(variables: dict[str, object], attributes: set[str]) -> dict[str, object]:
    """As `helpers.bonus`: whatever the user's modules among the variables hold under a name in the code."""
    found: dict[str, object] = {}
    waiting = list(variables.values())
    while waiting:
        module: Any = waiting.pop()
        if is_users_module(module):
            for name in sorted(attributes & vars(module).keys()):
                if (place := f"{module.__name__}.{name}") not in found:
                    found[place] = vars(module)[name]
                    waiting.append(found[place])
    return found
