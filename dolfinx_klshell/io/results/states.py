"""states.npz: the surface and the displacement's control values, which rebuild a level exactly."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.discretization.forms import lagrange
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.geometry import Patch, Surface
from dolfinx_klshell.io.results.summary import FORMAT

STATES = "states.npz"


def states_npz(levels: Sequence[tuple[int, Solution]]) -> bytes:
    """The file for some (experiment, solution), in the order of summary.json."""
    arrays = {"format": np.array(FORMAT), "experiments": np.array([number for number, _ in levels])}
    arrays |= {f"level{k}": solution._control for k, (_, solution) in enumerate(levels)}
    for number, surface in {number: solution.space.surface for number, solution in levels}.items():
        arrays[f"surface{number}"] = np.array([len(surface.patches), bool(surface.seams)])
        for k, (shape, mesh) in enumerate(zip(surface._base, surface.patches, strict=True)):
            parts = *shape.knots, shape.points, shape.weights, *mesh.knots
            arrays |= {f"surface{number}.{k}.{i}": part for i, part in enumerate(parts)}
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()


class States:
    """The stored levels of a run. Construction and all methods are collective."""

    def __init__(self, path: Path, comm: MPI.Intracomm) -> None:
        self._comm, self._arrays = comm, on_root(comm, lambda: _load(path))
        self._spaces: dict[int, ShellSpace] = {}

    def displacement(self, level: int) -> fem.Function:
        """What `Solution.fields` calls the displacement."""
        experiments = self._arrays["experiments"]
        if not -len(experiments) <= level < len(experiments):
            raise InputError(f"There is no level {level}: they are numbered 0 to {len(experiments) - 1}.")
        space, control = (
            self._space(int(experiments[level])),
            self._arrays[f"level{level % len(experiments)}"],
        )
        bezier, element = space.bezier, lagrange(max(space.bezier.degree), shape=(3,))
        uv = fem.functionspace(space.mesh, element).tabulate_dof_coordinates()[:, :2]
        function = fem.Function(fem.functionspace(space.curved_mesh, element), name="displacement")
        function.x.array[:] = bezier.evaluate(control, uv).ravel()
        return function

    def _space(self, experiment: int) -> ShellSpace:
        if experiment not in self._spaces:
            name = f"surface{experiment}"
            count, join = self._arrays[name]
            parts = [[self._arrays[f"{name}.{k}.{i}"] for i in range(6)] for k in range(count)]
            shape = Surface([Patch((u, v), x, w) for u, v, x, w, *_ in parts], join=bool(join))
            self._spaces[experiment] = ShellSpace(self._comm, shape._with_knots([part[4:] for part in parts]))
        return self._spaces[experiment]


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(path) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. Run the case again.") from None
