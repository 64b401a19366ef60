"""A vector of 64 int8 lanes for Numba, written in portable LLVM.

LLVM cuts it into what the processor has: one AVX-512 register, two of AVX2, or four of NEON.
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

LANES = 64
_VECTOR = ir.VectorType(ir.IntType(8), LANES)
# Numba's own annotation keeps the first parameter, which callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"int8x{LANES}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes()


def aligned_vectors(count: int, fill: int) -> Array:
    """A flat int8 array of `count` vectors, none of which straddles two cache lines."""
    memory = np.full((count + 1) * LANES, fill, np.int8)
    start = -memory.ctypes.data % LANES
    return memory[start : start + count * LANES]


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]], source_etype=_VECTOR)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a contiguous int8 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, signature, arguments), align=1, typ=_VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _place(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def lowest(_: Any) -> Any:
    """-128 in every lane."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [-128] * LANES)


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lane_by_lane(operation: str) -> Callable[..., Any]:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, f"llvm.{operation}.v{LANES}i8", _VECTOR, *arguments)

    return intrinsic(lambda _, one, other: (_lanes(_lanes, _lanes), emit))


add_saturated = _lane_by_lane("sadd.sat")
maximum = _lane_by_lane("smax")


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
        for_reading, keep_close, of_data = (ir.Constant(ir.IntType(32), flag) for flag in (0, 3, 1))
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, of_data)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit
