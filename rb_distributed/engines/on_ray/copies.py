"""Copies of an actor's simulators, which shorten a recovery. They are pickles, and so stay in memory."""

import copy
import io
import pickle
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from ray.cloudpickle import cloudpickle

from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.worlds.simulators.world import SimulatorWorld

_Pickler: Any = cloudpickle.Pickler  # has no types
_HOOKS = "__reduce_ex__", "__reduce__", "__getstate__", "__setstate__"
_KNOWN = sys.stdlib_module_names | {"numpy"}  # whose pickles are whole


class Keeper:
    """A snapshot is given the copies from the snapshot before it.

    The steps between the two are then played again, and show whether a copy behaves as its original did.
    """

    def __init__(self, setups: Sequence[Setup], copies: Sequence[bytes]) -> None:
        self._worlds = [setup.world for setup in setups if isinstance(setup.world, SimulatorWorld)]
        self._copies = list(copies)
        self._can_copy = True
        for world, own in zip(self._worlds, copies, strict=False):
            world.head_start = partial(pickle.loads, own)

    def exchange_copies(self) -> list[bytes]:
        """Take new ones, and return the last."""
        last, self._copies = self._copies, []
        if self._can_copy:
            try:
                self._copies = [true_copy(world.standing()) for world in self._worlds]
            except Exception:  # as for SimPy's generators; a recovery then plays them from the start
                self._can_copy = False
        return last


def true_copy(thing: object) -> bytes:
    """Its pickle. Raises an error unless that holds every attribute of every object within it."""
    with io.BytesIO() as file:
        _StrictPickler(file).dump(thing)
        return file.getvalue()


class _StrictPickler(_Pickler):  # type: ignore[misc]
    """A class may copy itself in a way of its own. Gymnasium's EzPickle keeps only its arguments."""

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        is_known = kind.__module__.partition(".")[0] in _KNOWN or isinstance(thing, type)
        if not is_known and any(
            getattr(kind, hook, None) is not getattr(object, hook, None) for hook in _HOOKS
        ):
            own, copied = _attributes(thing), _attributes(copy.copy(thing))
            if any(name not in copied or copied[name] is not value for name, value in own.items()):
                raise pickle.PicklingError(f"a copy of {kind.__name__} is not the same")
        return super().reducer_override(thing)


def _attributes(thing: object) -> dict[str, object]:
    state: Any = object.__getstate__(thing)
    return {
        name: value
        for part in (state if isinstance(state, tuple) else [state])
        for name, value in (part or {}).items()
    }
