"""Settings for a process that is the command's own. A library would have no right to them."""

import ctypes
import gc
import importlib.util
import os
import signal
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from dolfinx_klshell import _stack

# Libraries import these for their own users, and a run seldom needs them. The first brings in all of numba.
_DEFERRED = {"ffcx.codegeneration.jit", "numpy.f2py", "numpy.testing"}
_YOUNG_OBJECTS = 500_000  # between collections of garbage; more than a small run makes
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's `mallopt`
_KEPT, _LARGEST_KEPT = 128 << 20, 32 << 20  # bytes


def before_imports() -> None:
    gc.disable()
    sys.meta_path.insert(0, _Deferring())
    _keep_freed_memory()
    if _stack.THREAD_SETTINGS.isdisjoint(os.environ):  # threads that never start need not be stopped
        os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", BLIS_NUM_THREADS="1")


def after_imports() -> None:
    # What has been imported lives to the end. Searching it for garbage would take a tenth of a small run.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # PETSc would report a closed pipe, or the end of a batch job, as a crash.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _keep_freed_memory() -> None:
    """glibc would hand NumPy's temporaries back to the system, and fault their pages in again."""
    is_tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if sys.platform == "linux" and not is_tuned and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        mallopt(_M_TRIM_THRESHOLD, _KEPT)


class _Deferring:
    """A finder and loader that runs a module of `_DEFERRED` only when something in it is asked for.

    `importlib.util.LazyLoader` would run it as soon as an import statement looks at its `__spec__`.
    """

    def __init__(self) -> None:
        self._waiting, self._loaders = set(_DEFERRED), dict[str, Any]()

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._waiting:
            return None
        self._waiting.remove(name)
        if (spec := importlib.util.find_spec(name)) is not None:
            self._loaders[name], spec.loader = spec.loader, self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def run_and_get(name: str) -> Any:
            del module.__getattr__
            loader.exec_module(module)
            return getattr(module, name)

        assert module.__spec__ is not None
        loader = module.__spec__.loader = module.__loader__ = self._loaders[module.__name__]
        module.__getattr__ = run_and_get  # type: ignore[method-assign]
