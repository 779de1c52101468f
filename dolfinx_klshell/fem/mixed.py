"""The tangent of a mixed Newton iteration, whose convergence does not suffer as a shell gets thinner.

A step δ that only turns the surface also stretches it, by q_αβ = ½ δ_,α·δ_,β, because it moves points along
straight lines. The next step takes this strain back. But in a thin shell its stress dwarfs the true one, and
the geometric stiffness of that stress spoils the step. A mixed formulation, with the membrane stress as an
unknown of its own, would have the stress of the strain ε − q there instead. Doing the same here changes the
iteration matrix only: the residual and the solution stay, and so does quadratic convergence.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._jit import compile_now
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem import forms, kernels
from dolfinx_klshell.fem.model import Model
from dolfinx_klshell.fem.tangent import Tangent

_TRUE_STRAIN = 0.1
_LARGEST_GAIN = 10.0
_SLOWEST_RATE = 0.35  # of GMRES per iteration; any slower, and a new factorization is cheaper


class MixedTangent(Tangent):
    """A tangent whose geometric stiffness can be changed, directly after `assemble`. Collective."""

    def __init__(self, model: Model, options: Mapping[str, Any], prefix: str) -> None:
        super().__init__(model, options, prefix)
        self._gmres.setComputeSingularValues(True)
        self._gmres.setConvergenceTest(_Wary())
        self._quadrature = model.space._quadrature
        self._geometric = forms.Integral([model.space.V] * 2, _isotropic_kernel(), self._quadrature.cells)

    def factorize(self) -> None:
        """As `Tangent.factorize`, but also after a singular tangent, from which MUMPS does not recover."""
        if not self._is_current and self.ksp.pc.getFailedReason():
            self.ksp.pc.reset()
            self.ksp.pc.setFailedReason(0)
            self.ksp.setOperators(self.matrix, self.matrix)
            self._gmres.setOperators(self.matrix, self.matrix)
        super().factorize()

    def relieve(self, step: np.ndarray) -> None:
        """Leave out the stress that is of second order in `step`, the move that led to this state."""
        space = self.model.space
        gradient = self._slopes() @ space._with_ghosts(step)[space._dofmap][:, None]
        da = gradient.reshape(-1, 2, 3)
        q = _strain(da, da) / 2
        # Where the step truly stretches, q does no harm, and ε − q may be no admissible strain.
        q[abs(_strain(self._quadrature.points["a"] - da, da)).max(axis=1) > _TRUE_STRAIN] = 0.0
        self._shift_strain(-q)

    def tighten(self, strain: float) -> None:
        """Add the stiffness that an equibiaxial `strain` would give a slack membrane."""
        self._shift_strain(np.array([strain, strain, 0.0]))

    def decompress(self) -> None:
        """Leave out compression, in which a thin sheet would wrinkle, by raising both principal stresses."""
        least, _ = principal(self._quadrature.points["stress"])
        self._add_stress(np.outer(np.maximum(-least, 0.0), [1.0, 1.0, 0.0]))

    def _slopes(self) -> np.ndarray:
        """The first derivatives of the basis, (cells, points, 2, basis functions)."""
        size = self._quadrature.size
        return self._quadrature.points["N"][:, 1:3].reshape(-1, size, 2, size)

    def _shift_strain(self, change: np.ndarray) -> None:
        """Take the geometric stiffness from the stress at another membrane strain."""
        model, points = self.model, self._quadrature.points
        strain, stress = points["strain"].copy(), np.empty((len(points), 6))
        strain[:, :3] += change
        with agreed(model.comm):
            model.material.law.evaluate(strain, points["B"], model._values, stress)
        with np.errstate(all="ignore"):
            self._add_stress(stress[:, :3] - points["stress"][:, :3])

    def _add_stress(self, tau: np.ndarray) -> None:
        """Add ∫ τ^αβ N_,α N_,β I dA."""
        size, tau = self._quadrature.size, tau * self._quadrature.points["dA"][:, None]
        tau = np.where(np.isfinite(tau), tau, 0.0)[:, [0, 2, 2, 1]].reshape(-1, size, 2, 2)
        N, flat = self._slopes(), (-1, 2 * size, size)
        G = N.reshape(flat).swapaxes(1, 2) @ (tau @ N).reshape(flat)
        self._geometric.add_to(self.matrix, G.reshape(-1, size * size), [size])
        self.matrix.assemble()
        self.matrix.zeroRows(self._fixed, self.diagonal)
        self._is_current = False


def principal(stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lesser and the greater principal value of τ^11, τ^22, τ^12, the first three columns."""
    mean, radius = (
        (stress[:, 0] + stress[:, 1]) / 2,
        np.hypot((stress[:, 0] - stress[:, 1]) / 2, stress[:, 2]),
    )
    return mean - radius, mean + radius


def _strain(a: np.ndarray, da: np.ndarray) -> np.ndarray:
    """δε_11, δε_22, 2 δε_12 for a change `da` of the tangent vectors `a`, both (points, 2, 3)."""
    products = np.einsum("pai,pbi->abp", a, da)
    return np.stack([products[0, 0], products[1, 1], products[0, 1] + products[1, 0]], axis=1)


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


@functools.cache
def _isotropic_kernel() -> Any:
    """Hands DOLFINx the element tensor G_AB δ_ij. The one constant is the size of G."""

    def isotropic(out: Any, G: Any, constants: Any, x: Any, entity: Any, turn: Any, data: Any) -> None:
        size = int(constants[0])
        K = numba.carray(out, (size, 3, size, 3))
        for A in range(size):
            for B in range(size):
                K[A, 0, B, 0] = K[A, 1, B, 1] = K[A, 2, B, 2] = G[A * size + B]

    return compile_now(isotropic, kernels._UFCX, numba.cfunc)
