"""A demo as a family of virtual experiments, with its fine data kept on disk."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root

from .pictures import Formula

CACHE = Path("out/paper")
LOADS = (0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class Study:
    """A specimen and the fine mesh that stands in for the real one.

    Attributes:
        demo: The module with its `surface`, `shell`, `TRUTH`, `START` and `BOUNDS`.
        fine: The elements along a side of the mesh that makes the data.
        grids: The points along a side of each grid in use. One solve serves them all.
        strip: Whether nothing varies along v.
        reactions: The forces that are measured.
    """

    demo: ModuleType | SimpleNamespace
    fine: int
    grids: tuple[int, ...]
    strip: bool = False
    reactions: dict[str, str] | None = None

    @property
    def name(self) -> str:
        return self.demo.__name__.rpartition(".")[2]

    def data(self, comm: MPI.Intracomm, points: int, cache: Path) -> list[kl.Measurement]:
        """The exact measurements at all of `LOADS`, made if `cache` lacks them. Collective."""
        if not on_root(comm, self._file(points, cache).exists):
            self._make(comm, {*self.grids, points}, cache)
        with np.load(self._file(points, cache)) as saved:
            x, displacements, forces = saved["points"], saved["displacements"], iter(saved["forces"])
        held = (self.reactions or {}).items()
        return [
            kl.Measurement(x, u, load, reactions={e: {a: next(forces) for a in axes} for e, axes in held})
            for u, load in zip(displacements, LOADS, strict=True)
        ]

    def _file(self, points: int, cache: Path) -> Path:
        return Path(cache) / "data" / f"{self.name}-{self.fine}-elements-{points}-points.npz"

    def _make(self, comm: MPI.Intracomm, grids: set[int], cache: Path) -> None:
        problem = self.demo.shell(kl.ShellSpace(comm, self.demo.surface(self.fine)), **self.demo.TRUTH)
        solutions = [problem.solve(load) for load in LOADS]
        for points in grids:
            grid = points, 1 if self.strip else points
            levels = [kl.virtual.measure(solution, grid, reactions=self.reactions) for solution in solutions]
            _save(comm, levels, self._file(points, cache))


def _save(comm: MPI.Intracomm, levels: Sequence[kl.Measurement], path: Path) -> None:
    shares = comm.gather([levels[0].points, *(level.displacements for level in levels)])
    forces = [R for level in levels for force in level.reactions.values() for R in force.values()]

    def write() -> None:
        whole = np.concatenate(shares, axis=1)
        with replacing(path) as file:
            np.savez(file, points=whole[0], displacements=whole[1:], forces=forces)

    on_root(comm, write)


@dataclass(frozen=True)
class Case:
    """One row of the paper's tables.

    Attributes:
        study: The specimen.
        elements: The elements along a side of the analysis mesh.
        material: Those of the material mesh, or its lines.
        points: The measured points along a side.
        levels: How many evenly spaced loads are measured: 1, 2 or 4.
        noise: The largest relative error of a measured component.
        symmetry: As in `kl.Unknown`.
        known: The study's fields that are given exactly, and not identified.
        start: Starting values, numbers or functions of (u, v), in place of the demo's.
        cache: The folder of the fine data.
    """

    study: Study
    elements: int
    material: int | tuple[float, ...]
    points: int
    levels: int
    noise: float = 0.0
    _: KW_ONLY
    symmetry: str = ""
    known: tuple[str, ...] = ()
    start: Mapping[str, float | Formula] = field(default_factory=dict)
    cache: Path = CACHE

    @property
    def knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The lines of the material mesh along u and v."""
        lines = (
            np.linspace(0, 1, self.material + 1) if np.ndim(self.material) == 0 else np.array(self.material)
        )
        return lines, np.array([0.0, 1.0]) if self.study.strip else lines

    def problem(
        self, comm: MPI.Intracomm, seed: int = 0, **overrides: Any
    ) -> tuple[kl.Experiment, list[kl.Unknown], dict[str, Formula]]:
        """The experiment with the noise of draw `seed`, its unknowns, and their exact fields. Collective.

        `overrides` replace attributes of the case, as in `material=16` or `noise=0.0`.
        """
        if overrides:
            return replace(self, **overrides).problem(comm, seed)
        study, demo, stride = self.study, self.study.demo, len(LOADS) // self.levels
        measurements = study.data(comm, self.points, self.cache)[stride - 1 :: stride]
        if self.noise:
            measurements = kl.virtual.add_noise(measurements, relative=self.noise, seed=seed)

        space = kl.ShellSpace(comm, demo.surface(self.elements))
        Q = kl.material_space(space, knots=self.knots)
        truth = {name: exact for name, exact in demo.TRUTH.items() if name not in self.known}
        fields = {name: _function(Q, self.start.get(name, demo.START[name])) for name in truth}
        symmetry = "v" if study.strip else self.symmetry
        unknowns = [
            kl.Unknown(f, demo.BOUNDS[name], name=name, symmetry=symmetry) for name, f in fields.items()
        ]
        return kl.Experiment(demo.shell(space, **demo.TRUTH | fields), measurements), unknowns, truth


def _function(Q: fem.FunctionSpace, value: float | Formula) -> fem.Function:
    function = fem.Function(Q)
    function.x.array[:] = value(Q.tabulate_dof_coordinates().T) if callable(value) else value
    return function
