"""Compiling with numba in half the time, by optimizing each kernel once and as a whole.

Left alone, numba either translates a helper again wherever it is called, or optimizes it three times and
makes machine code of it, before it does the same to the caller. This uses numba's internals.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, cpu, registry
from numba.extending import lower_builtin, type_callable

# Reordering sums lets loops vectorize. NaN and infinity must survive: they signal a failed trial state.
OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "no_rewrites": True}


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    """The `pipeline_class` of a kernel."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorator for the helpers of compiled functions. They can neither allocate an array nor return one."""

    @functools.cache
    def translated(*arguments: Any) -> Any:
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        flags = cpu.CPUTargetOptions.parse_as_flags(compiler.Flags(), OPTIONS | {"forceinline": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = flags.enable_looplift = flags.enable_pyobject = False
        library = _HelperLibrary(target.codegen(), function.__name__)
        result = compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)
        assert not isinstance(result.signature.return_type, types.Array), "nothing counts its references"
        return result

    def typer(*arguments: Any) -> Any:
        return translated(*map(types.unliteral, arguments)).signature

    def call(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        result = translated(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, given)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function
