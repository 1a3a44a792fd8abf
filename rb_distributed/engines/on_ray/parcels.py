"""Arguments for a worker, which it unpacks only once it imports as the driver does."""

import io
import pickle
from typing import Any

import numpy as np
from ray.cloudpickle import cloudpickle

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.user_code import is_ours, users_traceback
from rb_distributed.errors import InputError, RunError

_Pickler: Any = cloudpickle.Pickler  # has no types
_LEAST_SHARED_BYTES = 2**16


class Parcel:
    """The user's arrays arrive writable, which Ray's own would not. Ours stay in Ray's shared memory."""

    def __init__(self, *contents: object) -> None:
        self._shared: list[Array] = []
        ours: set[int] = set()

        def is_copied(buffer: pickle.PickleBuffer) -> bool:
            view = buffer.raw()
            if view.nbytes < _LEAST_SHARED_BYTES or id(view.obj) not in ours:
                return True
            self._shared.append(np.frombuffer(view, np.uint8))
            return False

        with io.BytesIO() as file:
            packer = _Packer(file, protocol=5, buffer_callback=is_copied)
            packer.our_arrays = ours
            try:
                packer.dump(contents)
            except Exception as error:
                raise InputError(
                    f"your code holds something that cannot be sent to Ray's workers ({error}); make that "
                    "inside the function or in a module, or use engine='local'"
                ) from error
            self._data = file.getvalue()

    def open(self) -> tuple[Any, ...]:
        try:
            return tuple(pickle.loads(self._data, buffers=self._shared))
        except Exception as error:
            raise RunError(f"a worker could not import your code:\n{users_traceback(error)}") from error


class _Packer(_Pickler):  # type: ignore[misc]
    our_arrays: set[int]

    def reducer_override(self, thing: Any) -> Any:
        if is_ours(type(thing).__module__):
            parts = thing if isinstance(thing, tuple) else getattr(thing, "__dict__", {}).values()
            self.our_arrays.update(id(part) for part in parts if isinstance(part, np.ndarray))
        return super().reducer_override(thing)
