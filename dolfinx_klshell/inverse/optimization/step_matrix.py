"""The Hessian that TAO gets: the data's Gauss-Newton part, the priors', and Levenberg-Marquardt damping.

The data's part is stored (see `hessian.py`), and kept while it serves:

- as the matrix itself, while the design stays near and the steps shrink fast;
- else as the preconditioner of the exact product, until those products have cost as much as a new one.

In a narrow, curved valley the Gauss-Newton step leaves the floor, and the line search creeps. Geodesic
acceleration (Transtrum and Sethna, 2012) bends the step by the residuals' second derivative. It reaches TAO
as the BFGS update of the matrix whose Newton step is the bent one.
"""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import NEAR, DenseSum, GaussNewton, LowRankSum
from dolfinx_klshell.inverse.regularization.priors import Priors

_BLOCK_GAIN = 6  # how many times cheaper a solve is among many than alone
_USUAL_PRODUCTS = 30  # of one step
_LARGEST_BEND = 0.5  # of the step


class _Secant(NamedTuple):
    """For the variables `free`, the matrix B is to take s to y."""

    free: np.ndarray
    s: np.ndarray
    y: np.ndarray
    Bs: np.ndarray


class StepMatrix:
    """All methods are collective.

    Attributes:
        stored: The data's joint Hessian, at this or an earlier design.
    """

    def __init__(self, data: DataTerm, stored: GaussNewton | None, vague_prior: sparse.csr_array) -> None:
        self._data, self._vague_prior = data, vague_prior
        self.stored = stored or GaussNewton(data, vague_prior)
        self._reduced = self.stored.reduced(data.precision)
        self._products, self._is_applied = 0, False
        self._bend: _Secant | None = None
        self._factor: tuple[np.ndarray, DenseSum | LowRankSum] | None = None

    def update(self, x: np.ndarray, tolerance: float, priors: Priors, damping: float, is_slow: bool) -> None:
        """Move to the design `x`, which the data term has solved to `tolerance`."""
        stored, self._x, self._tolerance = self.stored, x, tolerance
        self._bend = None
        serves = stored.is_dense and stored.holds_at(self._data, x, 0.0 if is_slow else NEAR)
        cost = stored.rank * (1 if stored.is_dense else 2) / _BLOCK_GAIN
        is_renewed = (
            not serves
            and self._products + _USUAL_PRODUCTS >= cost
            and (stored.is_dense or not stored.holds_at(self._data, x, 4 * NEAR))
        )
        if is_renewed:
            self._data.require(x, tolerance)
            self.stored = stored = GaussNewton(self._data, self._vague_prior)
            self._reduced, self._products = stored.reduced(self._data.precision), 0
        self._is_applied = not (serves or (is_renewed and stored.is_dense))
        self._A = priors.hessian(x) + damping * self._metric(priors)
        if stored.is_dense or is_renewed or not priors.is_quadratic:
            self._factor = None

    def _metric(self, priors: Priors) -> sparse.sparray:
        """That of the damping: the vague prior, or its diagonal part.

        Its curvature would slow a sparse factorization, and keep a jump from growing sharp.
        """
        if self.stored.is_dense and priors.is_quadratic:
            return self._vague_prior
        return sparse.diags_array(self._vague_prior @ np.ones(len(self._x)))

    def accelerate(self, gradient: np.ndarray, free: np.ndarray, least: float) -> None:
        """Bend a step of more than `least`, if the stored matrix is exact and the bend is slight."""
        if self._is_applied or not np.array_equal(self.stored.x, self._x):
            return
        if abs(step := -self.precondition(gradient, free)).max() <= least:
            return
        bend = -self.precondition(self._data.pull_of_curving(step), free) / 2
        if np.linalg.norm(bend) < _LARGEST_BEND * np.linalg.norm(step) and gradient @ (step + bend) < 0:
            self._bend = _Secant(free, step + bend, -gradient * free, self.times(step + bend) * free)

    def straighten(self) -> None:
        self._bend = None

    def times(self, v: np.ndarray) -> np.ndarray:
        if self._bend is not None:
            _, s, y, Bs = self._bend
            return self._reduced.matrix @ v + self._A @ v + y * (y @ v) / (y @ s) - Bs * (Bs @ v) / (Bs @ s)
        if not self._is_applied:
            return self._reduced.matrix @ v + self._A @ v
        self._products += 1
        self._data.require(self._x, self._tolerance)  # a trust region may have refused a trial since
        return self._data.hessian_times(v[:, None])[:, 0] + self._A @ v

    def diagonal(self) -> np.ndarray:
        return self._reduced.diagonal + self._A.diagonal()

    def precondition(self, b: np.ndarray, free: np.ndarray) -> np.ndarray:
        """About the inverse of the matrix's part for the variables `free`, times `b`."""
        if self._factor is None or not np.array_equal(self._factor[0], free):
            self._factor = free, self._reduced.plus(sparse.csr_array(self._A), free)
        solution = np.zeros(len(b))
        if self._bend is None or not np.array_equal(self._bend.free, free):
            solution[free] = self._factor[1].solve(b[free])
            return solution
        _, s, y, _ = self._bend
        along = s @ b / (y @ s)
        solution[free] = self._factor[1].solve((b - along * y)[free])
        return solution + s * (along - y @ solution / (y @ s))


class Shell:
    """A `StepMatrix` as the context of a distributed PETSc matrix, for all variables or the inactive.

    Args:
        matrix: The matrix.
        comm: Its ranks.
        rows: This rank's variables.
        size: The number of all variables.
    """

    def __init__(self, matrix: StepMatrix, comm: Any, rows: np.ndarray, size: int) -> None:
        self._matrix, self._comm, self._rows = matrix, comm, rows
        self._all_rows = np.concatenate(comm.allgather(rows))
        self.free = np.isin(np.arange(size), self._all_rows)

    def as_mat(self) -> PETSc.Mat:
        sizes = len(self._rows), len(self._all_rows)
        return PETSc.Mat().createPython((sizes, sizes), self, self._comm)

    def whole(self, vector: PETSc.Vec) -> np.ndarray:
        values = np.zeros(len(self.free))
        values[self._all_rows] = np.concatenate(self._comm.allgather(vector.array_r))
        return values

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._matrix.times(self.whole(x))[self._rows]

    def solve(self, mat: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> None:
        right = self.whole(b)
        # A quasi-Newton method may free a variable that was held when it started.
        held = np.where(self.free, 0.0, right / self._matrix.diagonal())
        x.array[:] = (self._matrix.precondition(right, self.free) + held)[self._rows]

    def getDiagonal(self, mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array[:] = self._matrix.diagonal()[self._rows]

    def shift(self, mat: PETSc.Mat, amount: float) -> None:
        """The matrix is positive definite, and damped already."""

    def createSubMatrix(self, mat: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, out: Any) -> PETSc.Mat:
        return Shell(self._matrix, self._comm, rows.indices, len(self.free)).as_mat()


class Preconditioner:
    """A PETSc preconditioner that asks the `Shell` behind its matrix."""

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix = pc.getOperators()[1]
        matrix.getPythonContext().solve(matrix, b, x)
