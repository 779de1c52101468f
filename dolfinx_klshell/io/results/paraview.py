"""The fields of each level on the curved surface, for ParaView."""

import errno
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import dolfinx
import numpy as np
from dolfinx import fem, io

from dolfinx_klshell._files import writing
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.solution import Solution


def fields_name(experiment: int) -> str:
    """The file of an experiment, counted from 0; a folder, if DOLFINx lacks ADIOS2."""
    return "fields" + f"-{experiment + 1}" * (experiment > 0) + ".bp" * dolfinx.has_adios2


def _fields(solution: Solution) -> dict[str, fem.Function]:
    """With a zero after each pair: VTK's vectors have three components, and `VTKFile` does not add one."""
    functions = solution.fields()
    for name, pair in functions.items():
        if pair.ufl_shape == (2,):
            functions[name] = fem.Function(functions["displacement"].function_space, name=name)
            functions[name].x.array.reshape(-1, 3)[:, :2] = pair.x.array.reshape(-1, 2)
    return functions


def write_fields(path: Path, solutions: Sequence[Solution], folder: Path) -> None:
    """Write a time step per level: at its load factor if these rise, else at its number. Collective.

    Args:
        path: The file.
        solutions: The levels, all on one space.
        folder: What an error calls the place.
    """
    comm, times = solutions[0].space.comm, np.array([solution.load_factor for solution in solutions])
    if not (np.diff(times) > 0).all():
        times = np.arange(1.0, len(times) + 1)
    functions = _fields(solutions[0])
    written = list(functions.values())

    # A write that fails inside the library may do so on one rank only, so look before.
    needed = 2 * len(times) * comm.allreduce(sum(function.x.array.nbytes for function in written))
    with agreed(comm), writing(folder):
        if shutil.disk_usage(path.parent).free < needed + 2**20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with writing(folder):
        try:
            if dolfinx.has_adios2:
                writer = io.VTXWriter(comm, path, written, engine="BP4")
            else:
                writer = io.VTKFile(comm, path / "fields.pvd", "w")
            with writer:
                for solution, time in zip(solutions, times, strict=True):
                    for name, function in (functions if time == times[0] else _fields(solution)).items():
                        functions[name].x.array[:] = function.x.array
                    writer.write(time) if dolfinx.has_adios2 else writer.write_function(written, time)
        except RuntimeError as error:
            raise OSError("the fields for ParaView were cut short") from error
