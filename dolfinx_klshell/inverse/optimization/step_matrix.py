"""The matrix of the optimizer's step, as TAO sees it: a distributed PETSc matrix that can invert itself."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell.inverse.optimization.quadratic import Quadratic, Step


class StepMatrix:
    """The damped Hessian as a PETSc matrix, for all variables or for TAO's inactive ones."""

    def __init__(self, comm: Any, rows: slice | np.ndarray, parent: "StepMatrix | None" = None) -> None:
        self._comm, self._rows, self._parent = comm, rows, parent
        self._all_rows: slice | np.ndarray = (
            slice(None) if parent is None else np.concatenate(comm.allgather(rows))
        )

    @property
    def _root(self) -> "StepMatrix":
        return self._parent or self  # stored, it would be a cycle that keeps the whole fit alive

    def set(self, model: Quadratic, step: Step) -> None:
        self._model, self._step = model, step

    def whole(self, vector: PETSc.Vec) -> np.ndarray:
        return np.concatenate(self._comm.allgather(vector.array_r))

    def _spread(self, vector: PETSc.Vec) -> np.ndarray:
        values = np.zeros_like(self._root._step.change)
        values[self._all_rows] = self.whole(vector)
        return values * self._root._model.free

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        model, step, v = self._root._model, self._root._step, self._spread(x)
        y.array[:] = ((model.curvature.times(v) + step.A @ v) * model.free)[self._rows]

    def solve(self, mat: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> None:
        model, step, v = self._root._model, self._root._step, self._spread(b)
        # A term of rank one, by which the gradient gives the bent step.
        bend = step.bend * (step.change @ v) / (step.change @ model.gradient or 1.0)
        v[model.free] = step.factor.solve(v[model.free])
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
