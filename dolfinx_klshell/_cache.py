"""The folder of generated and compiled code, which many processes can share."""

import fcntl
import functools
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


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
    """A copy that can grow of a cache that cannot, such as the one in a container's image."""
    with suppress(OSError):
        copy = parent / f"copy-{source.stat().st_mtime_ns}"
        if not copy.exists():
            # Of several processes one renames its draft, and the others find that copy complete.
            with suppress(OSError), tempfile.TemporaryDirectory(dir=parent) as draft:
                for file in source.glob("kernels/*"):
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


def write_whole(path: Path, content: bytes) -> None:
    """Write so that no other process ever sees half a file."""
    path.parent.mkdir(exist_ok=True)
    draft = path.parent.parent / f"draft-{uuid.uuid4().hex}"
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
