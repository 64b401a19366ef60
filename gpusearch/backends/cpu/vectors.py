"""Vectors for Numba, of 64 int8 lanes and of 128 int16 ones, written in portable LLVM.

LLVM cuts them into the registers that the processor has: AVX-512, AVX2 or NEON.
These functions exist only inside compiled code, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from gpusearch.compiled import Array

LANES, WIDE_LANES = 64, 128
_VECTOR, _WIDE_VECTOR = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(ir.IntType(16), WIDE_LANES)
# Numba's own annotation keeps the first parameter, which callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        super().__init__(name=f"int{bits}x{count}")
        self.bits, self.count = bits, count


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.IntType(numba_type.bits), numba_type.count))


_lanes, _wide = _Lanes(8, LANES), _Lanes(16, WIDE_LANES)


def aligned_vectors(count: int, fill: int) -> Array:
    """A flat int8 array of `count` vectors, none of which straddles two cache lines."""
    memory = np.full((count + 1) * LANES, fill, np.int8)
    start = -memory.ctypes.data % LANES
    return memory[start : start + count * LANES]


def _load_and_store(lanes: _Lanes, vector: Any, unit: Any) -> tuple[Callable[..., Any], ...]:
    """load(array, index) and store(array, index, vector), for a contiguous array counted in `unit`s."""

    def place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(builder.bitcast(data, unit.as_pointer()), [arguments[1]], source_etype=unit)
        return builder.bitcast(start, vector.as_pointer())

    def emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(place(context, builder, signature, arguments), align=1, typ=vector)

    def emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], place(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return (
        intrinsic(lambda _, array, index: (lanes(array, types.intp), emit_load)),
        intrinsic(lambda _, array, index, value: (types.none(array, types.intp, lanes), emit_store)),
    )


load, store = _load_and_store(_lanes, _VECTOR, _VECTOR)  # by the vector's number
load_wide, store_wide = _load_and_store(_wide, _WIDE_VECTOR, _WIDE_VECTOR.element)  # from any element


@intrinsic
def lowest(_: Any) -> Any:
    """-128 in every lane."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [-128] * LANES)


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lane_by_lane(operation: str) -> Callable[..., Any]:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.{operation}.v{LANES}i8", _VECTOR, *arguments)

    return intrinsic(lambda _, one, other: (_lanes(_lanes, _lanes), emit))


add_saturated = _lane_by_lane("sadd.sat")
maximum = _lane_by_lane("smax")


@intrinsic
def max_plus(_: Any, highest: Any, vector: Any, addend: Any) -> Any:
    """max(highest, vector + addend), for wide vectors and one addend."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_WIDE_VECTOR(None), arguments[2], ir.IntType(32)(0))
        addends = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDE_LANES)(None))
        sums = builder.add(arguments[1], addends)
        return _call(builder, f"llvm.smax.v{WIDE_LANES}i16", _WIDE_VECTOR, arguments[0], sums)

    return _wide(_wide, _wide, types.int16), emit


@intrinsic
def greater_lanes(_: Any, one: Any, other: Any) -> Any:
    """Bit l is set where lane l of `one` is greater."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.icmp_signed(">", *arguments), ir.IntType(LANES))

    return types.int64(_lanes, _lanes), emit


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The lowest bit that is set."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load a byte array's element into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]], source_etype=ir.IntType(8))
        for_read, keep_close, of_data = (ir.Constant(ir.IntType(32), flag) for flag in (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_read, keep_close, of_data)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit
