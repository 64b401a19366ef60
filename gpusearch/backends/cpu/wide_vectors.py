"""A vector of 128 int16 lanes for Numba, as `vectors` has one of bytes. It may start at any element."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from gpusearch.backends.cpu.vectors import call_llvm, intrinsic

WIDTH = 128
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)


class _Wide(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"int16x{WIDTH}")


@register_model(_Wide)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_wide = _Wide()


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    element = builder.gep(data, [arguments[1]], source_etype=_VECTOR.element)
    return builder.bitcast(element, _VECTOR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


@intrinsic
def load_at(_: Any, array: Any, start: Any) -> Any:
    """From a contiguous int16 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, signature, arguments), align=2, typ=_VECTOR)

    return _wide(array, types.intp), emit


@intrinsic
def store_at(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _place(context, builder, signature, arguments), align=2)
        return context.get_dummy_value()

    return types.none(array, types.intp, _wide), emit


@intrinsic
def max_plus(_: Any, highest: Any, vector: Any, addend: Any) -> Any:
    """max(highest, vector + addend), for one addend."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sums = builder.add(arguments[1], _in_every_lane(builder, arguments[2]))
        return call_llvm(builder, f"llvm.smax.v{WIDTH}i16", _VECTOR, arguments[0], sums)

    return _wide(_wide, _wide, types.int16), emit
