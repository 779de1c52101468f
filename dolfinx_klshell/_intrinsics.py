"""The LLVM code of what `_lanes.py` declares. Only a process that compiles imports this."""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np import arrayobj

from dolfinx_klshell._lanes import CACHE_LINE, LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

doubles = types.CPointer(types.float64)


class Lanes(types.Type):
    pass


lanes = Lanes("lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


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
        return getattr(builder, instruction)(a, b, flags=("contract", "nsz"))

    for pair in pairs:
        lower_builtin(operation, *pair)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _lanes_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, pointer: Any, index: Any) -> Any:
    return lanes(doubles, types.intp), lambda _, builder, __, at: builder.load(
        _lanes_at(builder, *at), align=8
    )


@intrinsic
def row_lanes(context: Any, field: Any, row: Any, start: Any) -> Any:
    length = field.shape[1]
    count = length if length < LANES else LANES

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        matrix, (row, start) = arrayobj.make_array(field)(context, builder, given[0]), given[1:]
        if context.enable_boundscheck:
            for index in start, builder.add(start, start.type(count - 1)):
                cgutils.do_boundscheck(context, builder, index, start.type(length))
        first = builder.gep(matrix.data, [builder.add(builder.mul(row, row.type(length)), start)])
        kind = ir.VectorType(ir.DoubleType(), count)
        found = builder.load(builder.bitcast(first, kind.as_pointer()), align=8)
        order = [*range(count), *[count] * (LANES - count)]
        return builder.shuffle_vector(found, kind(None), ir.VectorType(_INDEX, LANES)(order))

    return lanes(field, types.intp, types.intp), build


@intrinsic
def store(context: Any, pointer: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(_spread(builder, given[2]), _lanes_at(builder, *given[:2]), align=8)

    return types.void(doubles, types.intp, value), build


@intrinsic(prefer_literal=True)
def stack(context: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_data_type(types.float64), count.literal_value)
        pointer.align = CACHE_LINE
        cgutils.memset(builder, pointer, context.get_constant(types.intp, 8 * count.literal_value), 0)
        return pointer

    return doubles(count), build


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any = None) -> Any:
    """An array over memory that it does not own; without `strides`, a contiguous one."""
    array = arrayobj.make_array(kind)(context, builder)
    item = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    if strides is None:
        strides = [item]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
    arrayobj.populate_array(array, builder.bitcast(data, array.data.type), shape, strides, item, None)
    return array._getvalue()


@intrinsic
def scratch(context: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, len(shape), "C")

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, given[0])
        data = builder.alloca(context.get_data_type(kind.dtype), functools.reduce(builder.mul, lengths))
        return array_at(context, builder, kind, data, lengths)

    return kind(types.UniTuple(types.intp, len(shape)), dtype), build


@intrinsic
def records(context: Any, pointer: Any, count: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, 1, "C")
    return kind(pointer, types.intp, dtype), lambda context, builder, _, given: array_at(
        context, builder, kind, given[0], [given[1]]
    )


@intrinsic
def prefetch(context: Any, place: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        start = given[0]
        if isinstance(place, types.Array):
            start = arrayobj.make_array(place)(context, builder, start).data
        address = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [given[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [address, _INDEX(0), _INDEX(2), _INDEX(1)]
        )  # data to read, into the second level

    return types.void(place, types.intp), build


def _extreme(relation: str) -> Any:
    """Python's `max` or `min` of numbers. numba would compile a function for each kind of call."""

    def define(context: Any, *numbers: Any) -> Any:
        given = types.StarArgTuple.from_types([types.unliteral(number) for number in numbers])
        kind = context.unify_types(*given)
        if len(given) < 2 or not isinstance(kind, types.Number):
            return None

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, arguments[0]), given, strict=True)
            best, *others = (context.cast(builder, value, old, kind) for value, old in values)
            whole = builder.icmp_signed if getattr(kind, "signed", True) else builder.icmp_unsigned
            compare = builder.fcmp_ordered if isinstance(kind, types.Float) else whole
            for other in others:
                best = builder.select(compare(relation, other, best), other, best)
            return best

        return kind(given), build

    return intrinsic(define)


max, min = _extreme(">"), _extreme("<")
