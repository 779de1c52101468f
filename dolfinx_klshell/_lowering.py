"""numba's compiler, with shortcuts for what kernels consist of: arithmetic on entries of arrays and tuples.

For each such operation numba searches all its templates several times, and writes some forty instructions
that LLVM then takes out again. Whatever has no shortcut here goes numba's way, with the same result.
"""

import copy
import functools
from typing import Any

from numba import types
from numba.core import cgutils, compiler, lowering, registry, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass

from dolfinx_klshell._intrinsics import Lanes


@functools.cache
def typing_context() -> Any:
    """numba's, but it looks up each kind of call only once."""
    context = copy.copy(registry.cpu_target.typing_context)
    resolve = context.resolve_function_type
    known = functools.cache(lambda function, arguments: resolve(function, arguments, {}))
    context.resolve_function_type = lambda function, arguments, keywords: (
        resolve(function, arguments, keywords) if keywords else known(function, tuple(arguments))
    )
    return context


class _Lower(lowering.Lower):
    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        if not all(isinstance(kind, types.Number | Lanes) for kind in signature.args):
            return super().lower_binop(result, expression, operation)
        operands = list(map(self._as, (expression.lhs, expression.rhs), signature.args))
        # For `+=` the operation is `+`, whose code numba finds only after it has typed such a call.
        kind = typing_context().resolve_value_type(operation)
        typing_context().resolve_function_type(kind, signature.args, {})
        function = self.context.get_function(kind, signature)
        return self.context.cast(
            self.builder, function(self.builder, operands), signature.return_type, result
        )

    def lower_getitem(self, result: Any, expression: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, position = self.typeof(value.name), getattr(self.typeof(index.name), "literal_value", None)
        if isinstance(kind, types.UniTuple) and isinstance(position, int) and 0 <= position < len(kind):
            item = self.builder.extract_value(self.loadvar(value.name), position)
            self.incref(kind.dtype, item)
        elif (address := self._address(value, index)) is not None:
            item = self.builder.load(address)
        else:
            return super().lower_getitem(result, expression, value, index, signature)
        return self.context.cast(self.builder, item, kind.dtype, result)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        return self.builder.store(self._as(value, self.typeof(target.name).dtype), address)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # otherwise nothing counts references
            super().delvar(name)

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _address(self, array: Any, index: Any) -> Any:
        """That of one number in an array, or None if the index means something else."""
        kind, by, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        parts = list(by) if isinstance(by, types.BaseTuple) else [by]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Float | types.Integer)
            and kind.aligned
            and len(parts) == kind.ndim
            and all(isinstance(part, types.Integer) for part in parts)
            and not self.context.enable_boundscheck
        ):
            return None
        given, value = self.loadvar(index.name), self.loadvar(array.name)
        numbers = cgutils.unpack_tuple(builder, given) if isinstance(by, types.BaseTuple) else [given]
        numbers = [self.context.cast(builder, *pair, types.intp) for pair in zip(numbers, parts, strict=True)]
        data, shape, strides = (
            self.context.data_model_manager[kind].get(builder, value, name)
            for name in ("data", "shape", "strides")
        )
        shape, strides = cgutils.unpack_tuple(builder, shape), cgutils.unpack_tuple(builder, strides)
        wraps = any(part.signed for part in parts)
        return cgutils.get_item_pointer2(
            self.context, builder, data, shape, strides, kind.layout, numbers, wraps
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "klshell_lowering"
    lowering_class = _Lower


class Compiler(compiler.CompilerBase):
    """The `pipeline_class`. A kernel defines no function, and has neither `with` nor a comprehension."""

    def define_pipelines(self) -> list[Any]:
        needless = untyped_passes.InlineClosureLikes, untyped_passes.WithLifting
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, purpose)
            for step, purpose in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]
