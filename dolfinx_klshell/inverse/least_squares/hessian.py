"""A stored Gauss-Newton Hessian H of the data term, and the factorization of H + A for a sparse A.

Up to `DENSE` variables H is a dense matrix. Beyond, a Nyström approximation U Uᵀ from smooth random fields
stands in for it. What that leaves out is rough, and nearly local, so a diagonal takes its place (as in
FITC; Snelson and Ghahramani, 2006). Without the diagonal U Uᵀ ≤ H, which errs toward wider error bars.
"""

import copy
from typing import Any

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm

DENSE = 2200
NEAR = 0.05  # a change of the design that leaves the Hessian about as it is
_RANK = 256
_PROBES = 16  # random vectors for a diagonal or a trace
_SAMPLES = 400  # for the variances of a low-rank posterior, whose square roots are then good to 4 %


class GaussNewton:
    """The joint H at the design that a data term has last evaluated. Collective; its methods are not.

    Args:
        data: The data term.
        vague_prior: See `reference_precision`.
        like: An earlier one whose Jacobians may serve again, because only the weights have changed.

    Attributes:
        x: That design.
        surfaces: The analysis meshes.
        rank: How many forward solves it takes for each load case.
        least_variance: The noise that rounding amounts to: exact data determine no more than that allows.
    """

    def __init__(
        self, data: DataTerm, vague_prior: sparse.csr_array, like: "GaussNewton | None" = None
    ) -> None:
        assert data.x is not None
        self.x, self.surfaces, self.vague_prior = data.x, data.surfaces, vague_prior
        self.is_dense = len(self.x) <= DENSE
        self.rank = len(self.x) if self.is_dense else min(_RANK, len(self.x))
        if self.is_dense:
            self.x = self.x if like is None else like.x
            self.matrix = data.joint_hessian(renew=like is None)
            self.diagonal = self.matrix.diagonal()
        else:
            self._sketch(data)
        scale = float(self.diagonal[: len(self.x)].mean()) or 1.0
        self._rounding = (1e-14 if self.is_dense else 1e-11) * scale  # Woodbury's formula subtracts
        self.least_variance = 10 * self._rounding * len(self.x)

    def _sketch(self, data: DataTerm) -> None:
        size, others, rng = len(self.x), data.nuisance.size, np.random.default_rng(0)
        smooth = _symmetric_lu(self.vague_prior).solve(rng.standard_normal((size, self.rank)))
        Z = linalg.block_diag(linalg.qr(smooth, mode="economic", check_finite=False)[0], np.eye(others))
        probes = np.vstack([rng.choice([-1.0, 1.0], (size, _PROBES)), np.zeros((others, _PROBES))])
        HZ, of_probes = data.joint_hessian_times(Z), data.joint_hessian_times(probes)
        core = Z.T @ HZ
        unit = 1 / np.sqrt(np.maximum(core.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(unit[:, None] * core * unit)
        kept = values > 1e-13 * values[-1]
        self.U = HZ @ (unit[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
        # The norms of the remainder's rows: unlike an estimate of its diagonal, they cannot be negative.
        self._rest = np.sqrt(np.mean((of_probes - self.U @ (self.U.T @ probes)) ** 2, axis=1))
        self._rest[size:] = 0.0
        self.diagonal = np.einsum("ij,ij->i", self.U, self.U) + self._rest

    def holds_at(self, data: DataTerm, x: np.ndarray, reach: float = NEAR) -> bool:
        """Whether it is about that of a data term at `x`. Another mesh's is only a preconditioner."""
        return self.surfaces is data.surfaces and bool(abs(self.x - x).max() <= reach)

    def reduced(self, precision: np.ndarray) -> "GaussNewton":
        """H for the design alone, once the nuisance variables with this prior are eliminated."""
        size, other = len(self.x), copy.copy(self)
        if not len(precision):
            return self
        own = self.matrix[size:, size:] if self.is_dense else self.U[size:] @ self.U[size:].T
        factor = linalg.cholesky(own + np.diag(precision + 1e-12 * own.diagonal()), lower=True)
        if self.is_dense:
            B = linalg.solve_triangular(factor, self.matrix[size:, :size], lower=True, check_finite=False)
            other.matrix = self.matrix[:size, :size] - B.T @ B
            other.diagonal = other.matrix.diagonal()
        else:
            B = linalg.solve_triangular(factor, self.U[size:], lower=True)
            taken, vectors = np.linalg.eigh(B.T @ B)
            kept = taken < 1 - 1e-12
            other.U, other._rest = (
                self.U[:size] @ (vectors[:, kept] * np.sqrt(1 - taken[kept])),
                self._rest[:size],
            )
            other.diagonal = np.einsum("ij,ij->i", other.U, other.U) + other._rest
        return other

    def plus(
        self, A: sparse.csr_array, free: np.ndarray | None = None, from_below: bool = False
    ) -> "DenseSum | LowRankSum":
        """H + A, factorized, for the variables `free`. With `from_below`, a low-rank H has no diagonal."""
        index = np.arange(A.shape[0]) if free is None else np.flatnonzero(free)
        rest = 0.0 if self.is_dense or from_below else self._rest[index]
        A = A if len(index) == A.shape[0] else A[index][:, index]
        # A shift near rounding makes the sum definite.
        A = A + sparse.diags_array(self._rounding * (index < len(self.x)) + 1e-15 * A.diagonal())
        if self.is_dense:
            return DenseSum(
                self.matrix if len(index) == len(self.matrix) else self.matrix[np.ix_(index, index)], A
            )
        return LowRankSum(self.U if len(index) == len(self.U) else self.U[index], rest, A)


class DenseSum:
    """H + A by Cholesky's method. Its inverse is called C."""

    def __init__(self, H: np.ndarray, A: sparse.csr_array) -> None:
        self._H = H
        try:
            self._factor = linalg.cholesky((H + A.toarray()).T, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:  # rounding, or a user's penalty that is not convex
            unit = 1 / np.sqrt(np.maximum(abs(H.diagonal() + A.diagonal()), 1e-300))
            values, vectors = np.linalg.eigh(unit[:, None] * (H + A.toarray()) * unit)
            roots = np.sqrt(np.maximum(abs(values), 1e-13 * abs(values).max()))
            self._factor = np.linalg.qr(roots[:, None] * vectors.T / unit, mode="r")

    def solve(self, b: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self._factor, False), b, check_finite=False) if len(b) else b

    def resolution(self) -> np.ndarray:
        """The diagonal of C H: how far the data, and not A, determine each variable."""
        if not len(self._H):
            return np.empty(0)
        products = linalg.lapack.dpotri(self._factor)[0].T * self._H  # one triangle
        return products.sum(axis=0) + products.sum(axis=1) - products.diagonal()

    def variances(self) -> np.ndarray:
        return linalg.lapack.dpotri(self._factor)[0].diagonal().copy()

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Columns with the covariance C."""
        return linalg.solve_triangular(self._factor, rng.standard_normal((len(self._H), count)))


class LowRankSum:
    """U Uᵀ + diag(rest) + A by Woodbury's formula, with the methods of `DenseSum`."""

    def __init__(self, U: np.ndarray, rest: np.ndarray | float, A: sparse.csr_array) -> None:
        self._U, self._rest = U, np.broadcast_to(rest, len(U))
        self._lu = _symmetric_lu(A + sparse.diags_array(self._rest))
        self._V = self._lu.solve(U)
        values, self._vectors = np.linalg.eigh(U.T @ self._V)
        self._gains = 1 / (1 + np.maximum(values, 0))

    def _inner(self, b: np.ndarray) -> np.ndarray:
        """(I + Uᵀ V)⁻¹ b."""
        return (self._vectors * self._gains) @ (self._vectors.T @ b)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._lu.solve(b) - self._V @ self._inner(self._V.T @ b)

    def resolution(self) -> np.ndarray:
        """Only its sums over many variables mean something: the diagonal's part is Hutchinson's estimate."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._U), _PROBES))
        rough = self._rest * np.mean(probes * self.solve(probes), axis=1)
        return np.einsum("ij,ji->i", self._V, self._inner(self._U.T)) + rough

    def variances(self) -> np.ndarray:
        rng, batch = np.random.default_rng(0), 100
        return np.mean(
            [np.mean(self.samples(batch, rng) ** 2, axis=1) for _ in range(_SAMPLES // batch)], axis=0
        )

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        # C times a draw whose covariance is C⁻¹, where the sparse part is L D Lᵀ up to a permutation.
        pivots = np.sqrt(abs(self._lu.U.diagonal()))
        draw = (self._lu.L @ (pivots[:, None] * rng.standard_normal((len(pivots), count))))[self._lu.perm_r]
        return self.solve(draw + self._U @ rng.standard_normal((self._U.shape[1], count)))


def _symmetric_lu(A: sparse.csr_array) -> Any:
    from scipy.sparse.linalg import splu

    return splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
