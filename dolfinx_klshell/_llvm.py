"""From a Python function to an object file with a C entry point. This uses numba's internals.

Left alone, numba either translates a helper again wherever it is called, or optimizes it three times and
makes machine code of it, before it does the same to the caller and to a wrapper that unpacks Python objects.
Here each helper is translated once, and each kernel is optimized once, as a whole.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, cpu, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import lower_builtin, type_callable
from numba.np.numpy_support import as_dtype

from dolfinx_klshell import _intrinsics, _lanes, _lowering
from dolfinx_klshell._native import Argument, MachineCode

_OPTIONS = {
    # Reordering sums lets loops vectorize. NaN and infinity must survive: they signal a failed trial state.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_rewrites": True,
    "forceinline": True,
}
_BYTES = ir.IntType(8).as_pointer()


class _Unoptimized(codegen.JITCodeLibrary):
    """Only notes what it needs, so that each part of a kernel is linked in once."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def parts(self) -> dict[Any, None]:
        found = dict.fromkeys(self._linking_libraries)
        for library in self._linking_libraries:
            found |= library.parts() if isinstance(library, _Unoptimized) else {}
        return found


@global_compiler_lock
def machine_code(
    function: Callable[..., None], signature: str, entry: str, dtypes: Mapping[str, np.dtype], vectorize: bool
) -> MachineCode:
    """Compile `function` as the C function `entry`. The other arguments are those of `compile_now`."""
    names = vars(types) | {name: numba.from_dtype(dtype) for name, dtype in dtypes.items()}
    arguments = eval(signature, names).args
    result = _translated(function, arguments, may_allocate="empty" in function.__code__.co_names)
    assert result.signature.return_type == types.none, "a kernel writes its results into its arguments"
    target = registry.cpu_target.target_context
    library = _Unoptimized(target.codegen(), entry)
    library.add_ir_module(_entry_point(target, library.create_ir_module(entry), result, entry))
    library.add_linking_library(result.library)

    module = library._final_module
    for part in library.parts():
        is_own = isinstance(part, _Unoptimized)
        module.link_in(part._final_module if is_own else part._get_module_for_linking(), preserve=True)
    module.verify()
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != entry:
            symbol.linkage = "internal"
    passes = target.codegen()._module_pass_manager(loop_vectorize=vectorize)
    manager, *builder = passes if isinstance(passes, tuple) else [passes]  # a pair from numba 0.62 on
    manager.run(module, *builder)
    imports = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    return MachineCode(
        entry,
        target.codegen()._tm.emit_object(module),
        [_described(kind) for kind in arguments],
        [name for name in imports if not name.startswith("llvm.")],
    )


def provide_runtime() -> None:
    """Let LLVM find the functions that numba brings along, such as its `erf`."""
    registry.cpu_target.target_context.refresh()


def _translated(function: Any, arguments: tuple[Any, ...], may_allocate: bool = False) -> Any:
    typing, target = _lowering.typing_context(), registry.cpu_target.target_context
    flags = cpu.CPUTargetOptions.parse_as_flags(compiler.Flags(), _OPTIONS)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.enable_looplift = flags.enable_pyobject = False
    flags.nrt = may_allocate

    scope = {"max": _intrinsics.max, "min": _intrinsics.min} | function.__globals__
    for name in scope.keys() & function.__code__.co_names:
        if getattr(scope[name], "is_inline", False):
            _register(scope[name])
        elif isinstance(scope[name], FunctionType) and scope[name].__module__ == _lanes.__name__:
            scope[name] = getattr(_intrinsics, scope[name].__name__)
    function = FunctionType(function.__code__, scope, closure=function.__closure__)
    library = _Unoptimized(target.codegen(), function.__name__)
    return compiler.compile_extra(
        typing, target, function, arguments, None, flags, {}, library, _lowering.Compiler
    )


@functools.cache
def _register(helper: Callable[..., Any]) -> None:
    """Have numba translate a helper once for each set of argument types."""
    translated = functools.cache(functools.partial(_translated, helper))

    def typer(*arguments: Any) -> Any:
        return translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, given)

    typer.pysig = inspect.signature(helper)  # type: ignore[attr-defined]
    type_callable(helper)(lambda _: typer)
    lower_builtin(helper, types.VarArg(types.Any))(call)


def _entry_point(target: Any, module: Any, result: Any, name: str) -> Any:
    """Add a C function that takes NumPy's array objects, numbers and pointers, and returns 1 on an error."""
    kinds = result.signature.args
    taken = [_BYTES if isinstance(kind, types.Array) else target.get_value_type(kind) for kind in kinds]
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), taken), name)
    builder, values = ir.IRBuilder(entry.append_basic_block()), list(entry.args)
    integers = target.get_value_type(types.intp).as_pointer()
    # The head of every Python object, then `data`, `nd`, `dimensions` and `strides`: NumPy's stable ABI.
    head = ir.ArrayType(ir.IntType(8), object.__basicsize__)
    array_object = ir.LiteralStructType([head, _BYTES, ir.IntType(32), integers, integers])
    for k, kind in enumerate(kinds):
        if isinstance(kind, types.Array):
            fields = builder.load(builder.bitcast(values[k], array_object.as_pointer()))
            data, *lists = (builder.extract_value(fields, i) for i in (1, 3, 4))
            shape, strides = (
                [builder.load(builder.gep(start, [ir.IntType(32)(i)])) for i in range(kind.ndim)]
                for start in lists
            )
            given = None if kind.layout == "C" else strides
            values[k] = _intrinsics.array_at(target, builder, kind, data, shape, given)
    callee = target.declare_function(module, result.fndesc)
    status, _ = target.call_conv.call_function(builder, callee, types.none, kinds, values)
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _described(kind: Any) -> Argument:
    if isinstance(kind, types.Array):
        assert kind.layout in "AC"
        return Argument(as_dtype(kind.dtype), kind.ndim, kind.layout == "C", kind.mutable)
    return Argument(as_dtype(kind) if isinstance(kind, types.Number) else np.dtype(np.uintp))
