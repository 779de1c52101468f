"""The matrix of the optimizer's step, as TAO sees it: a distributed PETSc matrix that can invert itself."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from dolfinx_klshell.inverse.curvature import Curvature


class StepMatrix:
    """The damped Hessian as a PETSc matrix, for all variables or for TAO's inactive ones."""

    def __init__(self, comm: Any, rows: slice | np.ndarray, parent: "StepMatrix | None" = None) -> None:
        self._comm, self._rows, self._root = comm, rows, parent or self
        self._all_rows: slice | np.ndarray = (
            slice(None) if parent is None else np.concatenate(comm.allgather(rows))
        )

    def set(
        self,
        curvature: Curvature,
        A: sparse.csr_array,
        free: np.ndarray,
        factor: Any,
        bend: tuple[np.ndarray, np.ndarray],
    ) -> None:
        """`bend` is (a, b) such that a b·gradient is to be added to the step."""
        self._bend = bend
        self._curvature, self._A, self._free, self._factor = curvature, A, free, factor

    def whole(self, vector: PETSc.Vec) -> np.ndarray:
        return np.concatenate(self._comm.allgather(vector.array_r))

    def _spread(self, vector: PETSc.Vec) -> np.ndarray:
        values = np.zeros(len(self._root._free))
        values[self._all_rows] = self.whole(vector)
        return values * self._root._free

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        root, v = self._root, self._spread(x)
        y.array[:] = ((root._curvature.times(v) + root._A @ v) * root._free)[self._rows]

    def solve(self, mat: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> None:
        root, v = self._root, self._spread(b)
        bend = root._bend[0] * (root._bend[1] @ v)
        v[root._free] = root._factor.solve(v[root._free])
        x.array[:] = (v - bend)[self._rows]

    def shift(self, mat: PETSc.Mat, amount: float) -> None:
        """BNLS's own damping is not wanted."""

    def createSubMatrix(
        self, mat: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, out: PETSc.Mat | None
    ) -> PETSc.Mat:
        context, size = StepMatrix(self._comm, rows.indices, self), rows.sizes
        return PETSc.Mat().createPython((size, size), context, self._comm)


class StepInverse:
    """A preconditioner that asks the `StepMatrix` behind its matrix."""

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix = pc.getOperators()[1]
        matrix.getPythonContext().solve(matrix, b, x)
