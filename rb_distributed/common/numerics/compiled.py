"""How kernels are compiled.

No fast-math: a kernel then rounds alike on every machine, which keeps decisions the same across a cluster.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, overload

from rb_distributed.common.numerics.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    return _cached(function)


def small_kernel(function: F) -> F:
    """One that Python can call too, but that other kernels take in whole, as the call would cost as much."""
    return _cached(function, forceinline=True)


def kernel_without_allocation(function: F) -> F:
    """For one that makes no array. Counting references to its many arrays would take longer than its work."""
    return _cached(function, _nrt=False)


def _cached(function: F, **options: bool) -> F:
    compiled = numba.njit(error_model="numpy", nogil=True, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A piece of a kernel. It cannot be called from Python, which shortens compilation."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def dispatched(function: F) -> F:
    """For one that calls the method of its own name on a NamedTuple. In a kernel, the method is compiled."""

    def method_of(first: Any, *others: object) -> object:
        return getattr(first.instance_class, function.__name__)

    overload(function, jit_options={"error_model": "numpy", "forceinline": True}, strict=False)(method_of)
    return function


@intrinsic  # type: ignore[untyped-decorator]
def borrowed(typing: Any, arrays: Any) -> Any:
    """In a kernel: a named tuple whose arrays are not reference counted, as the caller keeps them alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (members,) = arguments
        for place, kind in enumerate(arrays.types):
            if isinstance(kind, numba.types.Array):
                array = context.make_array(kind)(context, builder, builder.extract_value(members, place))
                array.meminfo = array.meminfo.type(None)
                members = builder.insert_value(members, array._getvalue(), place)
        return members

    return arrays(arrays), generate
