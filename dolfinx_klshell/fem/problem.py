"""The forward problem."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.loads import Load, require_number
from dolfinx_klshell.fem.material import Field, Material
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.fem.solvers import arc_length, stability
from dolfinx_klshell.fem.solvers.grid_sequencing import Path, SolverOptions
from dolfinx_klshell.fem.supports import Elastic, Support
from dolfinx_klshell.materials import Law


class ShellProblem:
    """The equilibrium of a nonlinear Kirchhoff-Love shell. Construction and all methods are collective.

    The problem keeps its state: each `solve` goes on from the last, unless the material has changed.

    Args:
        space: The displacement space.
        law: The material law. Each parameter is a number, a `fem.Constant`, a `fem.Function` in a
            `material_space`, or a function of the parameter coordinates, `x[0]` and `x[1]`.
        supports: They must leave no rigid motion.
        loads: The loads at load factor 1.
        reference_load_factor: The load that the surface of `space` already carries. The unloaded shape is
            then found from the material. Displacements count from the given surface, load factors from zero.
        petsc_options: Options of the SNES and of the KSP. The command line overrides them.
        petsc_options_prefix: Their prefix in PETSc's database.
    """

    def __init__(
        self,
        space: ShellSpace,
        law: Law,
        *,
        supports: Sequence[Support],
        loads: Sequence[Load] = (),
        reference_load_factor: float = 0.0,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "",
    ) -> None:
        for items, kind in ([law], Law), (supports, Support), (loads, Load):
            if wrong := [item for item in items if not isinstance(item, kind)]:
                raise InputError(f"{wrong[0]!r} is given as a {kind.__name__.lower()}, but is none.")
        require_number(reference_load_factor, "reference_load_factor")
        self.reference_load_factor = float(reference_load_factor)
        self.space, self.law, self.supports, self.loads = space, law, tuple(supports), tuple(loads)
        self._solver = SolverOptions(dict(petsc_options or {}), petsc_options_prefix)
        self._model = Model(
            space, self._new_material(), self.supports, self.loads, self.reference_load_factor
        )
        self._path = Path(self._model, self._solver)
        self._has_followed = False

    def _new_material(self, known: dict[int, Field] | None = None) -> Material:
        springs = [("stiffness", item.stiffness) for item in self.supports if isinstance(item, Elastic)]
        return Material(self.law, springs, len(self.space.surface.patches), known)

    def solve(self, load_factor: float = 1.0) -> Solution:
        """Step the load to `load_factor`.

        Raises:
            ConvergenceError: The load cannot be reached. `solution` is then the last equilibrium.
        """
        self._prepare(load_factor)
        self._path.advance(float(load_factor))
        return self.solution

    def follow_path(
        self, load_factor: float = 1.0, *, step: float = 0.1, max_steps: int = 500
    ) -> Iterator[Solution]:
        """Yield the states along the equilibrium path, past limit points, until it reaches `load_factor`.

        Args:
            load_factor: Where to stop. To stop elsewhere, leave the loop.
            step: The longest step, relative to the largest displacement and load so far.
            max_steps: The most steps before a `ConvergenceError`.
        """
        if not (0 < step <= 1 and max_steps >= 1):
            raise InputError(f"A path needs 0 < step ≤ 1 and at least one step, not {step} and {max_steps}.")
        self._prepare(load_factor)
        if load_factor != self._path.state.load_factor:
            self._has_followed = True
            for _ in arc_length.follow(self._path.state, float(load_factor), step, max_steps):
                yield self.solution

    def is_stable(self) -> bool:
        """Whether the last equilibrium is stable.

        `solve` stops at a limit point, but it can pass a bifurcation: a perfectly flat plate stays flat under
        any compression. The check takes one factorization, or none if nothing is compressed. It sees only
        the modes that the supports allow, so a model with `Symmetry` misses the unsymmetric ones.
        """
        state = self._path.state
        # A balloon past its peak pressure is unstable in pure tension, but load control never gets there.
        suspect = self._has_followed or stability.is_compressed(state)
        return not suspect or stability.is_positive(state)

    def _prepare(self, load_factor: float) -> None:
        if not np.isfinite(load_factor):
            raise InputError(f"The load factor must be finite, not {load_factor}.")
        for field in self._model.material.fields:
            field.pull()
        if self._model.update_material():
            self._path.restart()
            if self._path.unloading is not None:
                self._path.unloading.restart()
        self._unload()

    def _unload(self) -> None:
        if self._path.unloading is not None:
            try:
                self._path.unloading.sharpen()
            except ConvergenceError as error:
                raise InputError(str(error)) from None

    @property
    def solution(self) -> Solution:
        """The last equilibrium that was found."""
        self._unload()
        return Solution._of(self._path.state)

    @property
    def factorizations(self) -> int:
        """How often the tangent has been factorized so far, coarser meshes aside."""
        return self._model.factorizations

    @property
    def snes(self) -> PETSc.SNES:
        """The Newton solver."""
        return self._path.state.snes

    @property
    def ksp(self) -> PETSc.KSP:
        """The solver that factorizes the tangent."""
        return self._path.state.tangent.ksp
