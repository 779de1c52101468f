"""What the kernels need from LLVM beyond numba: vector registers, the stack, and prefetching.

A value of the type `lanes` is `LANES` doubles that are added and multiplied side by side, and mixes with
plain numbers. Code for one column of a matrix thus computes `LANES` columns when it is given lanes.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
CACHE_LINE = 64  # bytes

doubles = types.CPointer(types.float64)


class _Lanes(types.Type):
    pass


lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _define(operation: Any, instruction: str) -> None:
    pairs = [(lanes, lanes), (lanes, types.float64), (types.float64, lanes)]
    type_callable(operation)(lambda _: lambda a, b: lanes if (a, b) in pairs else None)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        a, b = (_spread(builder, value) for value in given)
        return getattr(builder, instruction)(a, b, flags=("reassoc", "contract", "nsz"))

    for pair in pairs:
        lower_builtin(operation, *pair)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _lanes_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, pointer: Any, index: Any) -> Any:
    """The doubles from pointer[index] on."""
    return lanes(doubles, types.intp), lambda _, builder, __, at: builder.load(
        _lanes_at(builder, *at), align=8
    )


@intrinsic
def store(context: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Write lanes there, or one number into all of them."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(_spread(builder, given[2]), _lanes_at(builder, *given[:2]), align=8)

    return types.void(doubles, types.intp, value), build


@intrinsic(prefer_literal=True)
def stack(context: Any, count: Any) -> Any:
    """A pointer to `count` zeros on the stack: a kernel must not touch the heap."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_data_type(types.float64), count.literal_value)
        pointer.align = CACHE_LINE
        cgutils.memset(builder, pointer, context.get_constant(types.intp, 8 * count.literal_value), 0)
        return pointer

    return doubles(count), build


@intrinsic
def untyped(context: Any, pointer: Any) -> Any:
    """The same address as a void pointer, from which `numba.carray` can read records."""
    return types.voidptr(pointer), lambda _, builder, __, given: builder.bitcast(given[0], cgutils.voidptr_t)


@intrinsic
def prefetch(context: Any, record: Any, offset: Any) -> Any:
    """Ask for the cache line `offset` bytes on from a record. This reads nothing, and no address is wrong."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address = builder.gep(builder.bitcast(given[0], cgutils.voidptr_t), [given[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [address, _INDEX(0), _INDEX(2), _INDEX(1)]
        )  # data to read, into the second level

    return types.void(record, types.intp), build
