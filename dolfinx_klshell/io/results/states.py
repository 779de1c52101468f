"""states.npz: the surface, its trimming and the displacement's control values, which rebuild a level."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
import shapely
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.geometry import Patch, Surface, Trim

STATES = "states.npz"
FORMAT = 2  # adds trimming and joints; a file without them is still written as format 1


def states_npz(levels: Sequence[tuple[int, Solution]]) -> bytes:
    """The file for some (experiment, solution), in the order of summary.json."""
    is_plain = not any(state.space.surface.is_trimmed or state.space.surface.joints for _, state in levels)
    arrays = {
        "format": np.array(1 if is_plain else FORMAT),
        "experiments": np.array([number for number, _ in levels]),
    }
    arrays |= {f"level{k}": solution._control for k, (_, solution) in enumerate(levels)}
    for number, surface in {number: solution.space.surface for number, solution in levels}.items():
        arrays[f"surface{number}"] = np.array([len(surface.patches), bool(surface.seams or surface.joints)])
        if surface.joints:
            arrays[f"surface{number}.tolerance"] = np.array(surface._options["tolerance"] or 0.0)
        for k, (shape, mesh) in enumerate(zip(surface._base, surface.patches, strict=True)):
            parts = *shape.knots, shape.points, shape.weights, *mesh.knots
            arrays |= {f"surface{number}.{k}.{i}": part for i, part in enumerate(parts)}
            arrays |= _trim_arrays(f"surface{number}.{k}", shape.trim) if shape.trim else {}
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def _trim_arrays(key: str, trim: Trim) -> dict[str, np.ndarray]:
    """The kept region and the named polylines, in well-known binary (WKB)."""
    lines = shapely.MultiLineString([uv for _, uv in trim.labels])
    arrays = {
        f"{key}.{name}": np.frombuffer(x.wkb, np.uint8)
        for name, x in [("region", trim.region), ("lines", lines)]
    }
    return arrays | {f"{key}.names": np.array([name or "" for name, _ in trim.labels], str)}


def _trim(key: str, arrays: dict[str, np.ndarray]) -> Trim | None:
    if f"{key}.region" not in arrays:
        return None
    region, lines = (shapely.from_wkb(arrays[f"{key}.{name}"].tobytes()) for name in ("region", "lines"))
    named = zip(arrays[f"{key}.names"].tolist(), lines.geoms, strict=True)
    return Trim.of(region, [(name or None, shapely.get_coordinates(line)) for name, line in named])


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
        display, element = space.display, space.display.element(shape=(3,))
        uv = fem.functionspace(display.chart, element).tabulate_dof_coordinates()[:, :2]
        function = fem.Function(fem.functionspace(display.curved, element), name="displacement")
        function.x.array[:] = space.bezier.evaluate(control, uv).ravel()
        return function

    def surface(self, experiment: int = 0) -> Surface:
        """An experiment's surface, with its mesh."""
        name, arrays = f"surface{experiment}", self._arrays
        count, join = arrays[name]
        parts = [[arrays[f"{name}.{k}.{i}"] for i in range(6)] for k in range(count)]
        patches = [
            Patch((u, v), x, w, _trim(f"{name}.{k}", arrays)) for k, (u, v, x, w, *_) in enumerate(parts)
        ]
        shape = Surface(patches, join=bool(join), tolerance=float(arrays.get(f"{name}.tolerance", 0)) or None)
        return shape._with_knots([part[4:] for part in parts])

    def _space(self, experiment: int) -> ShellSpace:
        if experiment not in self._spaces:
            self._spaces[experiment] = ShellSpace(self._comm, self.surface(experiment))
        return self._spaces[experiment]


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(path) as file:
            arrays = dict(file)
        version = int(arrays["format"])
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. Run the case again.") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT}. Update it.")
    return arrays
