"""Load stepping from coarse to fine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.solvers import load_stepping
from dolfinx_klshell.fem.solvers.newton import Equilibrium
from dolfinx_klshell.fem.solvers.unloading import Unloading

SMALL = 600  # elements: up to here a coarser mesh saves nothing, and one rank is faster than several


@dataclass(frozen=True)
class SolverOptions:
    """PETSc options and their prefix."""

    options: Mapping[str, Any]
    prefix: str


class Path:
    """An equilibrium that is stepped on a coarser mesh, where steps are cheap, and corrected on its own.

    Construction and all methods are collective.

    Attributes:
        unloading: The state of rest of a loaded reference surface. Paths of one model must share it.
    """

    def __init__(self, model: Model, solver: SolverOptions, unloading: Unloading | None = None) -> None:
        self._owns_unloading = unloading is None and bool(model.reference_load_factor)
        self.unloading = (
            Unloading(model, solver.options, solver.prefix) if self._owns_unloading else unloading
        )
        self.state, self._solver = Equilibrium(model, solver.options, solver.prefix), solver
        self._coarse: Path | None = None
        self._may_coarsen = model.space.bezier.num_cells > SMALL

    def restart(self) -> None:
        """Go back to the unloaded shell, as after a change of material."""
        self.state.reset()
        if self._coarse is not None:
            self._coarse.state.model.update_material()
            self._coarse.restart()

    def advance(self, target: float, tolerance: float | None = None) -> None:
        """As `load_stepping.advance`."""
        if self.unloading is not None:
            self.unloading.solve(tolerance)
        load_stepping.settle(self.state)
        if self.state.load_factor != target and not self._follow_coarse(target, tolerance):
            load_stepping.advance(self.state, target, tolerance)

    def _follow_coarse(self, target: float, tolerance: float | None) -> bool:
        state, model = self.state, self.state.model
        if self._may_coarsen and self._coarse is None:
            self._coarse = self._coarsened()
        if self._coarse is None:
            return False
        coarse, space = self._coarse.state, self._coarse.state.model.space
        if self._coarse.unloading is not None and self.unloading is not None:
            self._coarse.unloading.follow(self.unloading)
        try:
            self._coarse.advance(state.load_factor, 1e-5)
            before = coarse.u
            self._coarse.advance(target, 1e-5)
            arrived = True
        except ConvergenceError:
            arrived = False
        if model.comm.allreduce(arrived, MPI.LAND):
            start, start_load = state.u, state.load_factor
            change = model.space.layout.transferred(space.layout, coarse.u - before)
            if space.bezier.num_cells > SMALL:
                coarse.tangent.release()  # before the fine one needs the memory
            if state.correct(start + change, target, tolerance, rough=True):
                # Meshes that disagree much may be on different branches, and only the fine one can tell.
                if state.tangent.norm(state.u - start - change) <= 0.25 * state.tangent.norm(change):
                    return True
                state.u, state.load_factor = start, start_load
        self._drop_coarse()
        return False

    def _coarsened(self) -> "Path | None":
        model, self._may_coarsen = self.state.model, False
        surface = model.space.surface.coarsened(4 if model.space.bezier.num_cells > 4 * SMALL else 2)
        if surface is None:
            return None
        cells = sum(np.prod(patch.elements) for patch in surface.patches)
        try:
            return Path(
                model.on(ShellSpace(model.comm if cells > SMALL else MPI.COMM_SELF, surface)), self._solver
            )
        except InputError:  # supports that hold the fine mesh may contradict each other on a coarse one
            return None

    def _drop_coarse(self) -> None:
        if self._coarse is not None:
            self._coarse.destroy()
        self._coarse = None

    def destroy(self) -> None:
        self._drop_coarse()
        self.state.destroy()
        if self.unloading is not None and self._owns_unloading:
            self.unloading.destroy()
