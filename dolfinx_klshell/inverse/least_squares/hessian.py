"""The data's Gauss-Newton Hessian H, and the factorization of H + A for a sparse A.

Up to `DENSE` variables H is a dense matrix. Beyond, it is only applied, and a Nyström approximation
H ≈ U Uᵀ from smooth random fields stands in for it: as the preconditioner of the optimizer, and in the
posterior. Since U Uᵀ ≤ H, that errs toward wider error bars.
"""

import copy
from typing import Any

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell.inverse.least_squares.data_term import Fit

DENSE = 2200
_RANK = 384
_SAMPLES = 400  # for the variances of a low-rank posterior, whose square roots are then good to 4 %


class Curvature:
    """H at the design that a fit has last evaluated. Collective; its methods are not, except `times`.

    If only the fit's weights have changed since an earlier one, `like`, its sensitivities serve again.

    Attributes:
        x: That design.
        scale: The mean of H's diagonal.
        least_variance: The noise that rounding amounts to: exact data determine no more than that allows.
        vague_prior: See `reference_precision`.
    """

    def __init__(self, fit: Fit, vague_prior: sparse.csr_array, like: "Curvature | None" = None) -> None:
        assert fit.x is not None
        self._fit, self.x, self.vague_prior = fit, fit.x, vague_prior
        self.is_dense = len(self.x) <= DENSE
        if self.is_dense:
            self.x = self.x if like is None else like.x
            self.matrix = fit.hessian(renew=like is None)
            self.diagonal = self.matrix.diagonal()
        else:
            noise = np.random.default_rng(0).standard_normal((len(self.x), min(_RANK, len(self.x))))
            Z = np.linalg.qr(_symmetric_lu(vague_prior).solve(noise))[0]
            HZ = fit.hessian_times(Z)
            values, vectors = np.linalg.eigh(Z.T @ HZ)
            kept = values > 1e-13 * values[-1]
            self.U = HZ @ (vectors[:, kept] / np.sqrt(values[kept]))
            self.diagonal = np.einsum("ij,ij->i", self.U, self.U)
        self.scale = float(self.diagonal.mean()) or 1.0
        self._rounding = (1e-14 if self.is_dense else 1e-11) * self.scale  # Woodbury's formula subtracts
        self.least_variance = 10 * self._rounding * len(self.x)

    def times(self, v: np.ndarray) -> np.ndarray:
        """H v. Without a dense matrix, H is taken where the fit is now."""
        return self.matrix @ v if self.is_dense else self._fit.hessian_times(v[:, None])[:, 0]

    def roughly_times(self, v: np.ndarray) -> np.ndarray:
        """H v, or its low-rank approximation."""
        return self.matrix @ v if self.is_dense else self.U @ (v @ self.U)

    def corrected(self, step: np.ndarray, change: np.ndarray) -> "Curvature":
        """A copy that, by the BFGS formula, also explains the gradient's `change` over a `step`.

        Where the residual stays large, the terms that Gauss-Newton drops slow it along a direction or two.
        """
        other, expected = copy.copy(self), self.matrix @ step
        if 0.02 * step @ expected < step @ change:
            other.matrix = self.matrix + np.outer(change, change / (step @ change))
            other.matrix -= np.outer(expected, expected / (step @ expected))
        return other

    def plus(self, A: sparse.csr_array, free: np.ndarray | None = None) -> "DenseSum | LowRankSum":
        """H + A, factorized, for the variables `free`. A shift near rounding makes it definite."""
        index = np.arange(len(self.x)) if free is None else np.flatnonzero(free)
        A = A[index][:, index]
        A = A + sparse.diags_array(self._rounding + 1e-15 * A.diagonal())
        return (
            DenseSum(self.matrix[np.ix_(index, index)], A) if self.is_dense else LowRankSum(self.U[index], A)
        )


class DenseSum:
    """H + A by Cholesky's method. Its inverse is called C."""

    def __init__(self, H: np.ndarray, A: sparse.csr_array) -> None:
        self._H = H
        try:
            self._factor = linalg.cholesky(H + A.toarray(), check_finite=False)
        except linalg.LinAlgError:  # rounding, or a user's penalty that is not convex
            values, vectors = np.linalg.eigh(H + A.toarray())
            roots = np.sqrt(np.maximum(abs(values), 1e-13 * abs(values).max()))
            self._factor = np.linalg.qr(roots[:, None] * vectors.T, mode="r")

    def solve(self, b: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self._factor, False), b, check_finite=False) if len(b) else b

    def _inverse(self) -> np.ndarray:
        upper = np.triu(linalg.lapack.dpotri(self._factor)[0])
        return upper + np.triu(upper, 1).T

    def resolution(self) -> np.ndarray:
        """The diagonal of C H: how far the data, and not A, determine each variable."""
        return np.einsum("ij,ij->i", self._inverse(), self._H)

    def variances(self) -> np.ndarray:
        return self._inverse().diagonal().copy()

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Columns with the covariance C."""
        return linalg.solve_triangular(self._factor, rng.standard_normal((len(self._H), count)))


class LowRankSum:
    """U Uᵀ + A by Woodbury's formula, with the methods of `DenseSum`."""

    def __init__(self, U: np.ndarray, A: sparse.csr_array) -> None:
        self._U, self._lu = U, _symmetric_lu(A)
        self._V = self._lu.solve(U)
        values, self._vectors = np.linalg.eigh(U.T @ self._V)
        self._gains = 1 / (1 + np.maximum(values, 0))

    def _inner(self, b: np.ndarray) -> np.ndarray:
        """(I + Uᵀ A⁻¹ U)⁻¹ b."""
        return (self._vectors * self._gains) @ (self._vectors.T @ b)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._lu.solve(b) - self._V @ self._inner(self._V.T @ b)

    def resolution(self) -> np.ndarray:
        return np.einsum("ij,ji->i", self._V, self._inner(self._U.T))

    def variances(self) -> np.ndarray:
        return np.mean(self.samples(_SAMPLES, np.random.default_rng(0)) ** 2, axis=1)

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        # C times a draw whose covariance is U Uᵀ + A, where A = L D Lᵀ up to a permutation.
        pivots = np.sqrt(abs(self._lu.U.diagonal()))
        draw = (self._lu.L @ (pivots[:, None] * rng.standard_normal((len(pivots), count))))[self._lu.perm_r]
        return self.solve(draw + self._U @ rng.standard_normal((self._U.shape[1], count)))


def _symmetric_lu(A: sparse.csr_array) -> Any:
    from scipy.sparse.linalg import splu

    return splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
