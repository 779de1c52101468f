"""Machine code, linked into this process and called with NumPy's arrays. It takes LLVM, but not numba."""

import ctypes
import functools
import os
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding


class Argument(NamedTuple):
    """What compiled code assumes of an argument. A number or a pointer has no `ndim`."""

    dtype: np.dtype
    ndim: int | None = None
    contiguous: bool = False
    written: bool = False

    def admits(self, array: Any) -> bool:
        if not isinstance(array, np.ndarray) or array.ndim != self.ndim or array.dtype != self.dtype:
            return False
        flags = array.flags
        return flags.aligned and flags.c_contiguous >= self.contiguous and flags.writeable >= self.written


class MachineCode(NamedTuple):
    """An object file, with the name and the arguments of its function, and the symbols that it needs."""

    entry: str
    object_file: bytes
    arguments: list[Argument]
    imports: list[str]

    def needs_numba(self) -> bool:
        """Whether it calls more than the C library."""
        return not all(hasattr(_process(), name) for name in self.imports)


class Kernel:
    """A compiled function.

    Attributes:
        address: That of the C function, for a signature of numbers and pointers.
    """

    def __init__(self, code: MachineCode) -> None:
        engine, self._name = _engine(), code.entry
        if not engine.get_function_address(code.entry):
            engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
            engine.finalize_object()
        self.address: int = engine.get_function_address(code.entry)
        kinds = [ctypes.py_object if a.ndim else np.ctypeslib.as_ctypes_type(a.dtype) for a in code.arguments]
        self._function = ctypes.PYFUNCTYPE(ctypes.c_int, *kinds)(self.address)
        self._arguments = code.arguments

    def __call__(self, *given: Any) -> None:
        for argument, value in zip(self._arguments, given, strict=True):
            if argument.ndim and not argument.admits(value):
                raise TypeError(f"{self._name} takes {argument}, not {value!r}")
        if self._function(*given):
            raise RuntimeError(f"{self._name} has failed")


@functools.cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor for which numba compiles: by default, this machine's."""
    name, features = os.environ.get("NUMBA_CPU_NAME", binding.get_host_cpu_name()), ""
    if name != "generic":
        with suppress(RuntimeError):  # LLVM cannot tell the features on every platform
            features = binding.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


@functools.cache
def _process() -> ctypes.CDLL:
    return ctypes.CDLL(None)


@functools.cache
def _engine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
