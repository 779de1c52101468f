"""The inverse of a tangent, with the fixed dofs eliminated so that they cost nothing.

With the free dofs first, the tangent and its inverse are

    ⎡A  C ⎤        ⎡A⁻¹  −A⁻¹C/d⎤
    ⎣0  d ⎦  and   ⎣0     1/d   ⎦.

Only A is factorized. C keeps only the columns that are not zero: those of a flat sheet's z are.
"""

import weakref
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell.fem.solvers import direct

_ROUNDING = 1e-12  # the asymmetry that assembly leaves, relative to the diagonal


class Elimination:
    """Solves with the matrix that was last factorized. Construction and all methods are collective.

    Attributes:
        solver: The solver of A.
    """

    def __init__(
        self, comm: MPI.Comm, matrix: PETSc.Mat, fixed: np.ndarray, options: Mapping[str, Any], prefix: str
    ) -> None:
        self._comm, (self._start, end) = comm, matrix.getOwnershipRange()
        self._fixed, self._free = fixed, np.setdiff1d(np.arange(end - self._start), fixed)
        self._count = comm.allreduce(len(self._free))
        self.solver = direct.DirectSolver(comm, self._count, options, prefix)
        self._rows = self._index_set(self._free)
        self._b, self._x = (PETSc.Vec().createMPI((len(self._free), self._count), comm=comm) for _ in "bx")
        self._A, self._C, self._held = PETSc.Mat(), PETSc.Mat(), PETSc.Vec()

    def factorize(self, matrix: PETSc.Mat, diagonal: float) -> None:
        """Take over `matrix`, whose fixed rows hold only `diagonal`."""
        self._diagonal = diagonal
        self._coupled, is_symmetric = self._probe(matrix)
        whole, columns = matrix.convert("aij", PETSc.Mat()), self._index_set(self._coupled)
        for item in (self._C, self._held):
            item.destroy()
        whole.createSubMatrix(self._rows, self._rows, self._A)
        self._C = whole.createSubMatrix(self._rows, columns)
        self._held = self._C.createVecRight()
        whole.destroy()
        columns.destroy()
        if self._count:
            self.solver.factorize(self._A, is_symmetric)

    def _probe(self, matrix: PETSc.Mat) -> tuple[np.ndarray, bool]:
        """From products with one random vector: the columns of C, and whether A is symmetric."""
        x, y = matrix.createVecs()
        matrix.getDiagonal(y)
        root = np.sqrt(abs(y.array_r[self._free]))
        x.zeroEntries()
        x.array[self._free] = np.random.default_rng(0).uniform(-1, 1, len(root)) / np.where(root > 0, root, 1)
        matrix.mult(x, y)
        plain = y.array_r[self._free]
        matrix.multTranspose(x, y)
        with np.errstate(invalid="ignore"):
            is_uneven = bool((abs(plain - y.array_r[self._free]) > _ROUNDING * root).any())
        coupled = self._fixed[y.array_r[self._fixed] != 0]
        x.destroy()
        y.destroy()
        return coupled, not self._comm.allreduce(is_uneven, MPI.LOR)

    def solve(self, b: np.ndarray, transpose: bool, once: bool = False) -> np.ndarray:
        """K⁻¹ b or K⁻ᵀ b; NaN if that fails. For `once`, see `DirectSolver.solve`."""
        x = b / self._diagonal
        self._b.array[:] = b[self._free]
        if not transpose:
            self._held.array[:] = -x[self._coupled]
            self._C.multAdd(self._held, self._b, self._b)
        if self._count and not self.solver.solve(self._b, self._x, transpose, once):
            return np.full_like(x, np.nan)
        x[self._free] = self._x.array_r
        if transpose:
            self._C.multTranspose(self._x, self._held)
            x[self._coupled] -= self._held.array_r / self._diagonal
        return x

    def solve_many(self, B: np.ndarray, X: np.ndarray, transpose: bool) -> None:
        """The same for the columns of B, written into X."""
        np.divide(B, self._diagonal, out=X)
        # A row for each system makes each one contiguous, as PETSc wants it.
        right = np.ascontiguousarray(B.T.take(self._free, axis=1), dtype=float)
        if not transpose and self._comm.allreduce(bool(B[self._coupled].any()), MPI.LOR):
            for row, held in zip(right, X[self._coupled].T, strict=True):
                self._held.array[:] = held
                self._C.mult(self._held, self._b)
                row -= self._b.array_r
        found = np.empty_like(right)
        sizes = (len(self._free), self._count), (None, len(right))
        b, x = (PETSc.Mat().createDense(sizes, array=y.ravel(), comm=self._comm) for y in (right, found))
        if self._count and not self.solver.solve(b, x, transpose):
            found[:] = np.nan
        b.destroy()
        x.destroy()
        for column, row in zip(X.T, found, strict=True):
            column[self._free] = row
            if transpose:
                self._x.array[:] = row
                self._C.multTranspose(self._x, self._held)
                column[self._coupled] -= self._held.array_r / self._diagonal

    def is_positive(self, matrix: PETSc.Mat) -> bool:
        """Whether A + Aᵀ of `matrix` is positive definite."""
        whole = matrix.convert("aij", PETSc.Mat())
        A = whole.createSubMatrix(self._rows, self._rows)
        whole.destroy()
        transposed = A.transpose(PETSc.Mat())
        A.axpy(1.0, transposed, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        transposed.destroy()
        positive = not self._count or direct.is_positive_definite(A, self._comm)
        A.destroy()
        return positive

    def _index_set(self, dofs: np.ndarray) -> PETSc.IS:
        return PETSc.IS().createGeneral((dofs + self._start).astype(PETSc.IntType), self._comm)

    def release(self) -> None:
        """Free the factorization and the copy of the matrix."""
        self.solver.release()
        self._A.destroy()

    def destroy(self) -> None:
        for item in (self.solver, self._A, self._C, self._held, self._rows, self._b, self._x):
            item.destroy()


class Preconditioner:
    """An `Elimination` as the context of a Python PC, for the matrices that follow the factorized one."""

    def __init__(self, inverse: Elimination) -> None:
        self._inverse = weakref.proxy(inverse)  # PETSc holds this object, and must not keep the factors alive

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array[:] = self._inverse.solve(b.array_r, False, once=True)

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array[:] = self._inverse.solve(b.array_r, True, once=True)
