"""Linear systems with the tangent matrix, solved with as few factorizations as will do."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Adjustment, Model
from dolfinx_klshell.fem.solvers.elimination import Elimination, Preconditioner

_LARGEST_GAIN = 10.0
_SLOWEST_RATE = 0.35  # of GMRES per iteration; any slower, and a new factorization is cheaper
_COLUMNS = 128  # right-hand sides at a time


class Tangent:
    """The tangent of a model at one state, with an identity in the rows of the fixed dofs. Collective.

    A factorization of an earlier tangent is kept as a preconditioner for as long as GMRES converges fast.

    Attributes:
        matrix: The tangent.
        ksp: The solver that factorizes its free rows and columns.
        diagonal: The scale of the identity.
        watched: Vectors (k, owned dofs), such as the weights of reactions.
        watched_rows: Their products with the tangent, before its fixed rows were replaced.
    """

    def __init__(self, model: Model, options: Mapping[str, Any], prefix: str) -> None:
        self.model = model
        # On several ranks, dropped factorizations wait for this, each with four of MPI's few communicators.
        PETSc.garbage_cleanup(model.comm)
        self.matrix = model.create_matrix()
        self._x, self._b = self.matrix.createVecs()
        self._fixed = (model.restraints.fixed + self._x.getOwnershipRange()[0]).astype(PETSc.IntType)
        self.diagonal = 0.0
        self.watched = self.watched_rows = np.empty((0, model.size))
        self._factorized = self._is_current = False

        self._inverse = Elimination(model.comm, self.matrix, model.restraints.fixed, options, prefix)
        self.ksp = self._inverse.solver.ksp
        # With the preconditioner on the left, GMRES measures the error of the displacement, in any units.
        self._gmres = PETSc.KSP().create(model.comm)
        self._gmres.setType("gmres")
        self._gmres.setOperators(self.matrix)
        self._gmres.pc.setType("python")
        self._gmres.pc.setPythonContext(Preconditioner(self._inverse))
        self._gmres.setPCSide(PETSc.PC.Side.LEFT)
        self._gmres.setComputeSingularValues(True)
        self._gmres.setConvergenceTest(_Wary())

    def assemble(self, u: np.ndarray, load_factor: float, adjust: Adjustment | None = None) -> np.ndarray:
        """Move to a state, and return its force."""
        force = self.model.assemble(u, load_factor, self.matrix, adjust)
        self.watched_rows = np.empty_like(self.watched)
        for row, weights in zip(self.watched_rows, self.watched, strict=True):
            self._b.array[:] = weights
            self.matrix.multTranspose(self._b, self._x)
            row[:] = self._x.array_r
        if not 0 < self.diagonal < np.inf:
            self.matrix.getDiagonal(self._x)
            self.diagonal = self._x.norm(PETSc.NormType.N1) / self._x.size
        self.matrix.zeroRows(self._fixed, self.diagonal)
        self._is_current = False
        return force

    def release(self) -> None:
        """Free the factorization."""
        self._inverse.release()
        self._factorized = self._is_current = False

    def factorize(self) -> None:
        """Bring the factorization up to date."""
        if not self._is_current:
            self._factorized = False
            self._inverse.factorize(self.matrix, self.diagonal)
            self.model.factorizations += 1
            self._is_current, self._factorized = True, not self._inverse.solver.failed

    def solve(self, b: np.ndarray, rtol: float, transpose: bool = False) -> np.ndarray:
        """K⁻¹ b or K⁻ᵀ b, to the relative error `rtol`. It is not finite if K is singular."""
        if self._factorized and not self._is_current:
            self._b.array[:] = b
            self._gmres.setTolerances(rtol=rtol)
            (self._gmres.solveTranspose if transpose else self._gmres.solve)(self._b, self._x)
            if self._gmres.is_converged:
                return self._x.array.copy()
        self.factorize()
        return self._inverse.solve(b, transpose)

    def solve_many(self, B: Any, transpose: bool = False) -> np.ndarray:
        """K⁻¹ B or K⁻ᵀ B for a sparse or dense B (owned dofs, k), with an up-to-date factorization."""
        self.factorize()
        X, is_dense = np.empty(B.shape, order="F"), isinstance(B, np.ndarray)
        B = B if is_dense else B.tocsc()
        for start in range(0, B.shape[1], _COLUMNS):
            columns = slice(start, start + _COLUMNS)
            block = B[:, columns] if is_dense else B[:, columns].toarray(order="F")
            self._inverse.solve_many(block, X[:, columns], transpose)
        return X

    def is_positive(self) -> bool:
        """Whether the symmetric part of the matrix is positive definite on the free dofs."""
        return self._inverse.is_positive(self.matrix)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(total(self.model.comm, a @ b))

    def norm(self, a: np.ndarray) -> float:
        """The maximum norm; infinite if there is a NaN."""
        largest = np.abs(a * self.model.space.layout.influence).max(initial=0.0)
        return float(total(self.model.comm, np.inf if np.isnan(largest) else largest, MPI.MAX))

    def destroy(self) -> None:
        for item in (self._gmres, self._inverse, self.matrix, self._x, self._b):
            item.destroy()


class _Wary:
    """A convergence test that gives up as soon as the old factorization P proves too old.

    Once a thin shell has turned, P takes its bending for stretching and the reverse. P⁻¹K then shrinks some
    errors as much as it magnifies others, and a small residual hides an error of many times the solution.
    The largest gain that GMRES has met tells how much may be hidden.
    """

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        if iteration == 0:
            self._first = norm
            return reasons.ITERATING if norm else reasons.CONVERGED_ATOL
        gain = max(ksp.computeExtremeSingularValues()[0], 1.0)
        # One iteration says too little about the gain.
        if gain <= _LARGEST_GAIN and norm * gain**2 <= ksp.rtol * self._first * (
            1 if iteration > 1 else 1e-3
        ):
            return reasons.CONVERGED_RTOL
        if gain <= _LARGEST_GAIN and (iteration < 2 or norm <= self._first * _SLOWEST_RATE**iteration):
            return reasons.ITERATING
        return reasons.DIVERGED_MAX_IT
