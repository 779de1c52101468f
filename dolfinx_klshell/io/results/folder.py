"""Replacing one run's files by another's, so that no crash loses or mixes them.

A run writes into a hidden folder beside the earlier results. Once all of it is on the disk, renaming that
folder commits the run. The earlier files then move out, summary.json first, and the new ones move in,
summary.json last. Whoever finds these few renames interrupted finishes them. Each summary.json lists its
run's files, and no other file is ever touched.
"""

import fcntl
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import writing
from dolfinx_klshell._parallel import agreed, on_root

SUMMARY = "summary.json"
_DRAFT, _READY, _OLD = ".klshell-draft", ".klshell-ready", ".klshell-old"


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot take the files `names`, or only at the cost of a file that is needed."""
    with writing(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"0")
        recover(folder)
        own = _files(folder)
    for name in names:
        if name not in own and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is in the way, and is no earlier result. Move it or choose another folder."
            )
    for path in {path.resolve() for path in inputs} & {(folder / name).resolve() for name in own}:
        raise InputError(f"The case reads {path}, which this run would replace. Choose another folder.")


@contextmanager
def replacing_results(folder: Path, comm: MPI.Intracomm) -> Iterator[Path]:
    """Yield an empty folder, whose content replaces the results in `folder` if all goes well. Collective."""
    draft = folder / _DRAFT
    with ExitStack() as cleanup:
        with agreed(comm), writing(folder):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(_locked(folder))
                cleanup.callback(shutil.rmtree, draft, ignore_errors=True)
                _finish(folder)
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
        yield draft
        on_root(comm, lambda: _commit(folder))


def recover(folder: Path) -> None:
    """Finish what a killed run had committed."""
    if (folder / _READY).exists():
        with writing(folder), _locked(folder):
            _finish(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _commit(folder: Path) -> None:
    draft = folder / _DRAFT
    check_folder(folder, os.listdir(draft))
    with writing(folder):
        for path in draft.rglob("*"):
            if path.is_file():
                with open(path, "rb") as file:
                    os.fsync(file.fileno())
        (folder / _OLD).mkdir(exist_ok=True)
        draft.rename(folder / _READY)
        _finish(folder)


def _finish(folder: Path) -> None:
    """Swap the committed files in. This may be cut short, and repeated, at any point."""
    ready, old = folder / _READY, folder / _OLD
    if (ready / SUMMARY).exists():
        # A listed file that is missing from `ready` has moved in already.
        arrived = {name for name in _files(ready) if not (ready / name).exists()}
        for name in _files(old) or _files(folder):
            if name not in arrived and os.path.lexists(folder / name):
                (folder / name).rename(old / name)
        for name in reversed(_files(ready)):
            if name not in arrived:
                (ready / name).rename(folder / name)
    if _summary(old).get("converged") and not _summary(folder).get("converged"):
        names = (folder / f"earlier-{number}" for number in itertools.count(1))
        old.rename(next(name for name in names if not os.path.lexists(name)))
    for leftover in (old, ready):
        shutil.rmtree(leftover, ignore_errors=True)


def _summary(folder: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, IsADirectoryError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and "format" in summary and isinstance(summary.get("files"), list):
            return summary
    return {}


def _files(folder: Path) -> list[str]:
    """The entries of `folder` that belong to the run in it, summary.json first."""
    summary = _summary(folder)
    listed = [name for name in summary.get("files", []) if isinstance(name, str) and name != SUMMARY]
    return [SUMMARY] * bool(summary) + [name for name in listed if "/" not in name and name[:1] not in "."]
