"""How the force in a shell changes with its state of rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model


@dataclass(frozen=True, eq=False)
class Shift:
    """k changes of the state of rest, or the loads that are conjugate to them.

    Attributes:
        v: Of −w, (owned dofs, k).
        grips: Of `Rest.load_factor`, (k,), the same on every rank.
    """

    v: np.ndarray
    grips: np.ndarray


class Relief:
    """∂F/∂(state of rest) and its transpose. Collective."""

    def __init__(self, model: Model) -> None:
        self._model, self._comm, self._M = model, model.comm, model.create_matrix("aij")

    def assemble(self, u: np.ndarray, load_factor: float, e: np.ndarray, by_springs: np.ndarray) -> None:
        """Move to a state. `e` and `by_springs` are the reactions' weights and their springs' ∂/∂u."""
        self._model.assemble_relief(u, load_factor, self._M)
        self._by_grips = self._model.grip_rates(u, load_factor)[0]
        # A spring feels only u + v. Its part of a reaction takes back what e sums on the free dofs.
        on_free = self._by_grips.copy()
        on_free[self._model.restraints.fixed] = 0.0
        self._by_springs, self._by_spring_ends = by_springs, -e @ on_free

    def forces(self, shift: Shift) -> np.ndarray:
        """The change of F, (owned dofs, k)."""
        forces = self._product(self._M.matMult, shift.v)
        return forces + np.outer(self._by_grips, shift.grips) if shift.grips.any() else forces

    def reactions(self, shift: Shift) -> np.ndarray:
        """This rank's share of the change of the springs' part of the reactions."""
        return self._by_springs @ shift.v + np.outer(self._by_spring_ends, shift.grips)

    def transposed(self, adjoint: np.ndarray, pull: np.ndarray) -> Shift:
        """The transposes of `forces` and of `reactions`, summed."""
        v = self._product(self._M.transposeMatMult, adjoint)
        grips = total(self._comm, self._by_grips @ adjoint + self._by_spring_ends @ pull)
        return Shift(v + self._by_springs.T @ pull if len(pull) else v, grips)

    def _product(self, times: Any, X: np.ndarray) -> np.ndarray:
        sizes = (len(X), self._M.size[0]), (None, X.shape[1])
        dense = PETSc.Mat().createDense(sizes, array=X.ravel(order="F"), comm=self._comm)
        product = times(dense)
        result = product.getDenseArray(readonly=True).copy(order="F")
        dense.destroy()
        product.destroy()
        return result

    def destroy(self) -> None:
        self._M.destroy()
