"""A numba number that holds one float for each of several arms, in a SIMD register.

Code written with the arithmetic operators, `where`, `pick` and `like` runs unchanged on plain floats
and on lanes. Lanes never mix, so an arm's result does not depend on its neighbours or its position.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from rb_distributed.common.numerics.arrays import Array

# Two vector registers to a number: more would spill. Kernels are cached by these features too.
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
_ALIGNMENT = 8 * LANES
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _Floats(types.Type):
    pass


class _Flags(types.Type):
    pass


_floats = _Floats("float_lanes")
_flags = _Flags("flag_lanes")
register_model(_Floats)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Flags)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)


def aligned_empty(*shape: int) -> Array:
    """Scratch memory of shape (*shape, LANES) that `as_lanes` can view."""
    count = int(np.prod(shape)) * LANES
    memory = np.empty(count + LANES)
    start = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[start : start + count].reshape(*shape, LANES)


@intrinsic
def _lane_pointer(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, _DOUBLES.as_pointer())

    return types.CPointer(_floats)(array), generate


@intrinsic
def across(typing: Any, table: Any, first: Any, column: Any) -> Any:
    """In a kernel: `table[first + lane, column]` in each lane. Lanes past the end repeat the last row.

    Plain loads, because the gather and scatter instructions a compiler would choose are slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        rows, width = (builder.extract_value(array.shape, axis) for axis in range(2))
        last = builder.sub(rows, rows.type(1))
        lanes = _DOUBLES(ir.Undefined)
        for lane in range(LANES):
            row = builder.add(arguments[1], rows.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            address = builder.gep(array.data, [builder.add(builder.mul(row, width), arguments[2])])
            lanes = builder.insert_element(lanes, builder.load(address), ir.IntType(32)(lane))
        return lanes

    return _floats(table, types.intp, types.intp), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """In a kernel: start fetching the element at a flat offset into the cache. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        byte_pointer = ir.IntType(8).as_pointer()
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        read = number(0)
        second_level = number(2)
        data = number(1)
        builder.call(function, [builder.bitcast(address, byte_pointer), read, second_level, data])

    return types.void(array, types.intp), generate


def as_lanes(array: Array) -> Any:
    """In a kernel: view `aligned_empty` memory without its last axis. The caller keeps it alive."""
    raise NotImplementedError


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """In a kernel: choose, lane by lane."""
    raise NotImplementedError


def anywhere(condition: Any) -> bool:
    """In a kernel: whether it holds in any lane. Use it only to skip work that would change no lane."""
    raise NotImplementedError


def pick(values: Any, position: Any) -> Any:
    """In a kernel: `values[position]`, where each lane has its own position, held as a float."""
    raise NotImplementedError


def pick_row(matrix: Any, position: Any, out: Any) -> None:
    """In a kernel: `out[:] = matrix[position]`, likewise."""
    raise NotImplementedError


def like(values: Any, constant: float) -> Any:
    """In a kernel: `constant` as the kind of number that the array `values` holds."""
    raise NotImplementedError


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_floats, _flags):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    single = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of one instruction; plain numbers among its operands go to every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in operands))

    return result(*kinds), generate


def _define(operation: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    instruction = intrinsic(lambda typing, a, b: _lanewise(result, emit, a, b))
    overload(operation)(lambda a, b: (lambda a, b: instruction(a, b)) if operand in (a, b) else None)


_define(operator.add, _floats, _floats, ir.IRBuilder.fadd)
_define(operator.sub, _floats, _floats, ir.IRBuilder.fsub)
_define(operator.mul, _floats, _floats, ir.IRBuilder.fmul)
_define(operator.truediv, _floats, _floats, ir.IRBuilder.fdiv)
_define(operator.lt, _floats, _flags, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _floats, _flags, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.eq, _floats, _flags, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_define(operator.ne, _floats, _flags, lambda builder, a, b: builder.fcmp_unordered("!=", a, b))
_define(operator.and_, _flags, _flags, ir.IRBuilder.and_)
_select = intrinsic(lambda typing, c, a, b: _lanewise(_floats, ir.IRBuilder.select, c, a, b))
_everywhere = intrinsic(lambda typing, value: _lanewise(_floats, lambda builder, lanes: lanes, value))
_INLINE = {"forceinline": True}


@overload(as_lanes, jit_options=_INLINE, strict=False)
def _as_lanes(array: Any) -> Any:
    return lambda array: numba.carray(_lane_pointer(array), array.shape[:-1])


@overload(where, jit_options=_INLINE, strict=False)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if condition == _flags:
        return lambda condition, if_true, if_false: _select(condition, if_true, if_false)
    return lambda condition, if_true, if_false: float(if_true) if condition else float(if_false)


@intrinsic
def _any_flag(typing: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(flags), generate


@overload(anywhere, jit_options=_INLINE, strict=False)
def _anywhere(condition: Any) -> Any:
    return (lambda condition: _any_flag(condition)) if condition == _flags else lambda condition: condition


@overload(like, jit_options=_INLINE, strict=False)
def _like(values: Any, constant: Any) -> Any:
    if values.dtype == _floats:
        return lambda values, constant: _everywhere(constant)
    return lambda values, constant: float(constant)


@overload(pick, jit_options=_INLINE, strict=False)
def _pick(values: Any, position: Any) -> Any:
    def scan(values: Any, position: Any) -> Any:
        picked = values[0]
        for i in range(1, len(values)):
            position = position - 1.0
            picked = where(position == 0.0, values[i], picked)
        return picked

    return scan if position == _floats else lambda values, position: values[int(position)]


@overload(pick_row, jit_options=_INLINE, strict=False)
def _pick_row(matrix: Any, position: Any, out: Any) -> Any:
    def scan(matrix: Any, position: Any, out: Any) -> None:
        for j in range(len(out)):
            out[j] = pick(matrix[:, j], position)

    def copy(matrix: Any, position: Any, out: Any) -> None:
        for j in range(len(out)):
            out[j] = matrix[int(position), j]

    return scan if position == _floats else copy
