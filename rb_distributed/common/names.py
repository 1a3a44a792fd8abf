"""What results call a learner or a problem that is given as a function."""

import inspect
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, count
from types import FunctionType, MethodType

import numpy as np

from rb_distributed.common.user_code import closure_of


def name_of(thing: object) -> str:
    """A name itself, or that of a function. A partial is named as it was made, such as "ucb(bonus=1)"."""
    if isinstance(thing, str):
        return thing
    if isinstance(thing, partial) and not hasattr(thing, "__name__"):
        keywords = (f"{name}={_in_brief(value)}" for name, value in sorted(thing.keywords.items()))
        return f"{name_of(thing.func)}({', '.join([*map(_in_brief, thing.args), *keywords])})"
    return str(getattr(thing, "__name__", type(thing).__name__))


def distinct_names(things: Sequence[object]) -> list[str]:
    """Those that would share a name get the settings in which they differ, and failing that a number."""
    plain = list(map(name_of, things))
    settings = list(map(_settings, things))
    names: list[str] = []
    for name, own in zip(plain, settings, strict=True):
        namesakes = [theirs for other, theirs in zip(plain, settings, strict=True) if other == name]
        differing = [f"{key}={own[key]}" for key in own if any(n.get(key) != own[key] for n in namesakes)]
        full = f"{name}({', '.join(differing)})" if differing else name
        numbered = (f"{full} #{number}" for number in count(2))
        names.append(next(each for each in chain([full], numbered) if each not in names))
    return names


def _settings(thing: object) -> dict[str, str]:
    """A function's defaults and captured variables, or an object's public attributes."""
    values: dict[str, object] = {}
    if isinstance(thing, FunctionType | partial):
        with suppress(TypeError, ValueError):  # it has no signature
            parameters = inspect.signature(thing).parameters.values()
            values = {each.name: each.default for each in parameters if each.default is not each.empty}
        values |= closure_of(thing) if isinstance(thing, FunctionType) else {}
    elif not isinstance(thing, str):
        owner = thing.__self__ if isinstance(thing, MethodType) else thing
        names = [*getattr(owner, "__dict__", ()), *getattr(owner, "__slots__", ())]
        values = {name: getattr(owner, name, None) for name in names}
    return {name: _in_brief(value) for name, value in values.items() if not name.startswith("_")}


def _in_brief(value: object) -> str:
    """Short, and the same in every process, which an object's `repr` is not."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= 4 else ...
    if isinstance(value, list | tuple) and len(value) <= 4:
        return f"[{', '.join(map(_in_brief, value))}]"
    if value is None or isinstance(value, int | float | str):
        return reprlib.repr(value)
    return name_of(value) if callable(value) else "..."
