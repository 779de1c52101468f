"""The commands that compute: `solve`, `identify` and `demo`."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.inverse.result import Identification
from dolfinx_klshell.io import demo, terminal
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.results.folder import check_folder
from dolfinx_klshell.io.results.material import check_names
from dolfinx_klshell.io.results.summary import Forward
from dolfinx_klshell.io.results.write import REPORT, file_names, write_run

CHECKPOINT = "klshell-checkpoint.json"

comm = MPI.COMM_WORLD


def solve(path: Path, out: Path | None, command: str) -> int:
    case, folder = Case(path), out or _default_folder(path, "solve")
    on_root(comm, lambda: check_folder(folder, file_names(len(case.problems), None), case.origin.files))
    return _write(case, case.solve(), folder, command)


def identify(path: Path, out: Path | None, resume: bool, command: str) -> int:
    case, folder = Case(path), out or _default_folder(path, "identify")
    return _write(case, _identified(case, folder, resume), folder, command)


def run_demo(name: str, out: Path | None, resume: bool, command: str) -> int:
    folder = out or Path(f"klshell-demo-{name}")
    path = demo.write_case(name, folder, comm)
    terminal.say(f"The case is {path}. Change it, and run: klshell identify {path}")
    case = Case(path)
    result = _identified(case, folder, resume)
    status = _write(case, result, folder, command)
    for sentence in demo.compare(name, result, folder, comm):
        terminal.say(sentence)
    return status


def _default_folder(case: Path, command: str) -> Path:
    """In the current folder, since the case's may be read-only."""
    return Path(f"klshell-{command}-{case.resolve().parent.name if case.stem == 'case' else case.stem}")


def _identified(case: Case, folder: Path, resume: bool) -> Identification:
    names, checkpoint = [str(unknown.name) for unknown in case.unknowns], folder / CHECKPOINT
    check_names(names)
    on_root(comm, lambda: check_folder(folder, file_names(len(case.problems), names), case.origin.files))
    if resume and not on_root(comm, checkpoint.exists):
        terminal.say(f"There is no checkpoint in {folder}, so the run starts from the beginning.")
    with _interruptible() as callback:
        return case.identify(checkpoint, resume, callback)


@contextmanager
def _interruptible() -> Iterator[Callable[[object, PETSc.TAO], None]]:
    """A callback that ends the fit after SIGTERM or Ctrl-C, to keep its result. A second signal kills."""
    received, handlers = list[int](), dict[signal.Signals, Any]()

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def note(number: int, frame: object) -> None:
        received.append(number)
        restore()
        terminal.say("Stopping after this iteration, to write the best result so far.")

    def callback(step: object, tao: PETSc.TAO) -> None:
        if received:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

    if threading.current_thread() is threading.main_thread():
        handlers = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield callback
    finally:
        restore()


def _write(case: Case, result: Identification | Forward, folder: Path, command: str) -> int:
    origin = case.origin
    origin.command = command
    summary = write_run(result, folder, case.probes, origin)
    terminal.show_summary(summary)
    terminal.say(f"The results are in {folder}" + f": open {folder / REPORT}" * (REPORT in summary["files"]))
    return 0 if result.converged else 1
