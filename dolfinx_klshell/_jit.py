"""Compilation with numba: on first use, once, into a cache that many processes can share.

numba's own cache is not locked and lives beside the source, which may be read-only. Here it lives in
`cache_folder()`, and a file lock lets one process compile while the others wait and then load.
Edits are noticed only in a function's own file, `_lanes.py` and `_llvm.py`, so keep its helpers beside it.
"""

import fcntl
import functools
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, sigutils
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from dolfinx_klshell._llvm import OPTIONS, KernelCompiler, inline

__all__ = ["OPTIONS", "cache_folder", "compile_now", "compiled", "inline", "locked_cache"]

_announced: list[str] = []


@functools.cache
def cache_folder() -> Path:
    """$KLSHELL_CACHE or, if that is unset or read-only, a folder of the user's own."""
    given = os.environ.get("KLSHELL_CACHE")
    if not given:
        return _own_folder()
    return Path(given) if _writable(Path(given)) else _copy(Path(given), _own_folder())


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        (folder / "lock").open("a").close()
    except OSError:
        return False
    return True


def _copy(source: Path, parent: Path) -> Path:
    """numba will not even read a cache that it cannot write, such as the one in a container's image."""
    with suppress(OSError):
        copy = parent / f"copy-{source.stat().st_mtime_ns}"
        if not copy.exists():
            # Of several processes one renames its draft, and the others find that copy complete.
            with suppress(OSError), tempfile.TemporaryDirectory(dir=parent) as draft:
                for file in source.glob("*/*.nb[ic]"):
                    target = Path(draft, file.relative_to(source))
                    target.parent.mkdir(exist_ok=True)
                    target.write_bytes(file.read_bytes())
                os.rename(draft, copy)
        if _writable(copy):
            return copy
    return parent


def _own_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dolfinx_klshell")
    if _writable(folder):
        return folder
    # The cache holds code, so in a shared place only a folder that nobody else can write will do.
    folder = Path(tempfile.gettempdir()) / f"dolfinx_klshell-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o022:
            return folder
    return Path(tempfile.mkdtemp(prefix="dolfinx_klshell-"))


@contextmanager
def locked_cache() -> Iterator[None]:
    """Hold the cache's lock. Not reentrant."""
    with open(cache_folder() / "lock", "a") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@functools.cache
def _digest(path: str) -> str:
    shared = (Path(__file__).with_name(name) for name in ("_lanes.py", "_llvm.py"))
    sources = b"".join(file.read_bytes() for file in (Path(path), *shared))
    return hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    """Tells sources apart by content, for the layers of a container's image do not keep a file's time."""

    def __init__(self, path: str) -> None:
        self._py_file = path

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(path)

    def get_cache_path(self) -> str:
        return str(cache_folder() / "kernels")

    def get_source_stamp(self) -> str:
        return _digest(self._py_file)

    get_disambiguator = get_source_stamp


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)

        def reduce(self, result: Any) -> Any:
            # The last item names modules of numba for Python objects, which no kernel handles.
            return (*super().reduce(result)[:-1], ())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it needs to compile, which is a tenth of a small run.
        rtsys.initialize(context)
        try:
            found = self._load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):  # as after a full disk
            self.flush()
            found = None
        if found is None:
            name = self._py_func.__module__.rpartition(".")[2], self._py_func.__qualname__.strip("_")
            _announce(" ".join(name))
        return found


def _announce(name: str) -> None:
    # Not through `log`, which would bring MPI into geometry/ and materials/.
    if not _announced:
        logging.getLogger("dolfinx_klshell").info(
            f"Compiling kernels into {cache_folder()}. Later runs load them."
        )
    _announced.append(name)
    logging.getLogger("dolfinx_klshell").info(f"  compiling {name}")


def compile_now(function: Callable[..., Any], signature: Any, c_callback: bool = False) -> Any:
    """Compile `function` for one signature, or load it from the cache. A C callback has an `address`."""
    with locked_cache():
        if c_callback:
            options = {"locals": {}, "options": dict(OPTIONS), "pipeline_class": KernelCompiler}
            result = CFunc(function, sigutils.normalize_signature(signature), **options)
            result._cache = _Cache(function)
            result.compile()
        else:
            result = numba.njit(no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **OPTIONS)(function)
            result._cache = _Cache(function)
            result.compile(signature)
            result.disable_compile()
    return result


def compiled(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorator: `compile_now` at the first call, so that importing costs nothing."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        load = functools.cache(lambda: compile_now(function, signature))
        return functools.wraps(function)(lambda *arguments: load()(*arguments))

    return decorate
