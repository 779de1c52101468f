"""Compilation with numba: on first use, once, into a cache that many processes can share.

The cache holds plain machine code, so a run that finds its kernels there does not import numba. A file lock
lets one process compile while the others wait and then load. Sources are told apart by their content, for the
layers of a container's image do not keep a file's time. Edits are noticed only in a function's own file and
in `_COMPILER`, so keep its helpers beside it.
"""

import functools
import hashlib
import logging
import os
import pickle
import platform
import sys
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from dolfinx_klshell._cache import cache_folder, locked_cache, write_whole
from dolfinx_klshell._native import Kernel, MachineCode, processor

_COMPILER = "_intrinsics.py", "_lanes.py", "_llvm.py", "_lowering.py", "_native.py"
_SETTINGS = "BOUNDSCHECK", "OPT", "SLP_VECTORIZE", "ENABLE_AVX"  # each after NUMBA_
_log = logging.getLogger("dolfinx_klshell")  # not `log`, which would bring MPI into geometry/ and materials/


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorator for the helpers of compiled functions. They can neither allocate an array nor return one."""
    function.is_inline = True  # type: ignore[attr-defined]
    return function


def compiled(signature: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Decorator: `compile_now` at the first call, so that importing costs nothing."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        load = functools.cache(lambda: compile_now(function, signature, vectorize=True))
        return functools.wraps(function)(lambda *arguments: load()(*arguments))

    return decorate


def compile_now(
    function: Callable[..., None],
    signature: str,
    dtypes: Mapping[str, np.dtype] | None = None,
    *,
    vectorize: bool = False,
) -> Kernel:
    """Compile `function`, or load it from the cache.

    Args:
        function: It returns nothing. What it takes from an enclosing function becomes a constant.
        signature: In numba's notation.
        dtypes: Record types that the signature names.
        vectorize: Let LLVM vectorize loops. That slows down code which is written in lanes.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    facts = _digest(function.__code__.co_filename), function.__qualname__, signature, dtypes, constants
    key = hashlib.sha256(repr((facts, vectorize, _target())).encode()).hexdigest()[:24]
    words = function.__module__.rpartition(".")[2], function.__name__.strip("_")
    path = cache_folder() / "kernels" / "-".join([*words, key])
    with locked_cache():
        if (code := _read(path)) is None:
            _announce()
            _log.info("  compiling %s %s", *words)
            from dolfinx_klshell._llvm import machine_code

            code = machine_code(function, signature, "_".join([*words, key]), dtypes or {}, vectorize)
            with suppress(OSError):  # a full disk costs the next run its time, but not this one its result
                write_whole(path, zlib.compress(pickle.dumps((code, _runtime(code))), 1))
        return Kernel(code)


def _read(path: Path) -> MachineCode | None:
    try:
        code, runtime = pickle.loads(zlib.decompress(path.read_bytes()))  # zlib checks a sum
    except (OSError, zlib.error):
        return None
    return code if runtime == _runtime(code) else None


def _runtime(code: MachineCode) -> str | None:
    """The version of numba, made ready to be linked to, if the code calls into it."""
    if not code.needs_numba():
        return None
    import numba

    from dolfinx_klshell._llvm import provide_runtime

    provide_runtime()
    return numba.__version__


@functools.cache
def _digest(path: str) -> str:
    files = Path(path), *(Path(__file__).with_name(name) for name in _COMPILER)
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.cache
def _target() -> tuple[object, ...]:
    """All that the machine code depends on, apart from its source."""
    settings = [os.environ.get(f"NUMBA_{setting}") for setting in _SETTINGS]
    versions = llvmlite.__version__, np.__version__.partition(".")[0], object.__basicsize__
    return sys.platform, platform.machine(), processor(), settings, versions


@functools.cache
def _announce() -> None:
    _log.info("Compiling kernels into %s. Later runs load them.", cache_folder())
