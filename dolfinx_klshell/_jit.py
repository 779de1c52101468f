"""Compilation with numba: on first use, once, into a cache that many processes can share.

numba's own cache is not locked and lives beside the source, which may be read-only. Here it lives in
`cache_folder()`, and a file lock lets one process compile while the others wait and then load.
numba notices edits only in a function's own file, so keep what a compiled function calls beside it.
"""

import fcntl
import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

# Reordering sums lets loops vectorize. NaN and infinity must survive: they signal a failed trial state.
OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}

inline = numba.njit(inline="always", **OPTIONS)
"""Decorator for the small functions that compiled functions call."""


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
def locked_cache() -> Iterator[Path]:
    """Hold the cache's lock and point numba at it. Not reentrant."""
    folder, before = cache_folder(), numba.config.CACHE_DIR
    with open(folder / "lock", "a") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        numba.config.CACHE_DIR = str(folder)
        try:
            yield folder
        finally:
            numba.config.CACHE_DIR = before


def compile_now(function: Callable[..., Any], signature: Any, decorator: Any = numba.njit) -> Any:
    """Compile `function` for one signature, or load it from the cache."""
    with locked_cache():
        return decorator(signature, cache=True, **OPTIONS)(function)


def compiled(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorator: `compile_now` at the first call, so that importing costs nothing."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        load = functools.cache(lambda: compile_now(function, signature))
        return functools.wraps(function)(lambda *arguments: load()(*arguments))

    return decorate
