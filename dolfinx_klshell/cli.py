"""The command `klshell`: from its words to an exit status, on any number of ranks."""

import gc
import os
import shlex
import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import NoReturn

from dolfinx_klshell._stack import require_dolfinx

require_dolfinx()

from mpi4py import MPI

from petsc4py import PETSc

from dolfinx_klshell import _process
from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.io import terminal
from dolfinx_klshell.io.arguments import help_text, parse

NOT_CONVERGED, BAD_INPUT, FAULT, INTERRUPTED = 1, 2, 3, 130
_READ_AT_EXIT = {"log_view", "options_left", "options_view", "memory_view", "citations"}
_PATIENCE = 10.0  # seconds for which a rank with an error waits for the others to have it too
_GRACE = 2.0  # seconds for the launcher to pass on a message, before an abort ends the launcher too


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default the one of this process, and return its exit status. Collective."""
    if argv is None:
        _process.after_imports()
    comm = MPI.COMM_WORLD.Dup()  # no collective call that a failed run has left open can match one on this
    try:
        return _run(sys.argv[1:] if argv is None else list(argv))
    except InputError as error:
        return _fail(comm, str(error), BAD_INPUT)
    except ConvergenceError as error:
        return _fail(comm, f"{error} Nothing was written. Check the loads, or start stiffer.", NOT_CONVERGED)
    except MemoryError:
        return _fail(comm, "The memory is exhausted. Use fewer elements, unknowns or points.", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail(comm, "Interrupted. An identification goes on with --resume.", INTERRUPTED)
    except Exception:
        terminal.say(traceback.format_exc().rstrip(), file=sys.stderr, any_rank=True)
        if comm.size > 1:
            _abort(FAULT)
        return FAULT
    finally:
        comm.Free()
        if argv is None:
            gc.freeze()  # nor need the interpreter search it at exit


def _run(words: list[str]) -> int:
    if text := help_text(words):
        terminal.say(text)
        return 0
    arguments, options = parse(words)
    if arguments.version:
        from dolfinx_klshell.io.results.summary import versions

        terminal.say("\n".join(f"{name} {version}" for name, version in versions().items()))
        return 0

    # What is left in the namespace is the command's own.
    run, files, level, *_ = map(vars(arguments).pop, ("run", "laws", "level", "command", "version"))
    with _petsc_options(options), terminal.progress(level), ExitStack() as known:
        if files:
            from dolfinx_klshell.materials import laws_from

            with agreed(MPI.COMM_WORLD):
                known.enter_context(laws_from(*files))
        return run(arguments, shlex.join(["klshell", *words]))


@contextmanager
def _petsc_options(options: Mapping[str, str | None]) -> Iterator[None]:
    """Put options into PETSc's database for the length of the block, and name those that it did not use."""
    database = PETSc.Options()
    try:
        for name, value in options.items():
            if name == "options_file":
                database.insertString(f'-{name} "{value}"')
            else:
                database[name] = value
        if "log_view" in options:
            PETSc.Log.begin()
        yield
    except PETSc.Error as error:
        if not options:
            raise
        cause = str(error).strip().splitlines()[-1].partition("] ")[2] or str(error)
        raise InputError(f"PETSc stopped: {cause}. Check its options: -{', -'.join(options)}.") from None
    else:
        for name in options:
            if name not in _READ_AT_EXIT and name != "options_file" and not database.used(name):
                terminal.warn(f"PETSc did not use the option -{name}. Check its spelling.")
    finally:
        for name in options.keys() - _READ_AT_EXIT:
            del database[name]


def _fail(comm: MPI.Intracomm, message: str, status: int) -> int:
    """Print an error once. If the other ranks do not have it, they would wait for ever, so end them."""
    everyone, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not everyone.Test():
        if time.monotonic() > deadline:
            terminal.complain(message, any_rank=True)
            _abort(status)
        time.sleep(0.005)
    terminal.complain(message)
    comm.Barrier()  # the launcher may end all ranks as soon as one exits
    return status


def _abort(status: int) -> NoReturn:
    """End all ranks from this one, without losing what it has printed."""
    time.sleep(_GRACE)
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH's Abort may return before the launcher has acted
