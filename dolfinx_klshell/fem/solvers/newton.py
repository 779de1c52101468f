"""Newton's method for equilibrium, with SNES.

Thin shells make the residual a poor guide: a good step in bending first raises it by orders of
magnitude, through the stiff membrane. So steps are taken whole unless they turn or stretch the surface
by more than `_LARGEST_STEP`, and convergence is judged by the displacement, which also needs no units.
"""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._petsc import callback_errors, default_options
from dolfinx_klshell.fem.assembly.model import Adjustment, Model
from dolfinx_klshell.fem.solvers import mixed
from dolfinx_klshell.fem.solvers.linear import Tangent

_DEFAULTS = {"snes_max_it": 25, "snes_stol": 1e-10, "snes_linesearch_type": "none"}
_LARGEST_STEP = 0.7
_LINEAR_RTOL = 1e-3
_Reason = PETSc.SNES.ConvergedReason


class Equilibrium:
    """A state of a model, and the solver that corrects it. Construction and all methods are collective.

    Attributes:
        u: The displacement of this rank's own dofs.
        load_factor: The load that goes with it.
        is_settled: Whether a solve has converged yet; a prestretched shell moves even without load.
        is_slack: Whether the next load step may stiffen it greatly, as the first does a flat membrane.
    """

    def __init__(self, model: Model, options: Mapping[str, Any], prefix: str) -> None:
        self.model, self.tangent = model, Tangent(model, options, prefix)
        self.reset()
        self._x, self._f = self.tangent.matrix.createVecs()
        self._plane: tuple[np.ndarray, float] | None = None
        self._move: np.ndarray | None = None

        # PETSc holds the callbacks. Through a proxy, they do not keep the factorization alive.
        this = weakref.proxy(self)
        self.snes = snes = PETSc.SNES().create(model.comm)
        snes.setOptionsPrefix(prefix or None)
        snes.setFunction(lambda _, x, f: this._function(x, f), self._f)
        snes.setJacobian(lambda _, x, *matrices: this._jacobian(x), self.tangent.matrix)
        snes.setConvergenceTest(lambda _, iteration, norms: this._test(iteration))
        snes.ksp.setOptionsPrefix(f"{prefix}newton_step_")
        snes.ksp.setType("python")
        snes.ksp.setPythonContext(_Step(this))
        snes.ksp.pc.setType("none")
        with default_options(prefix, {**_DEFAULTS, **options}):
            snes.setFromOptions()
        self._tolerance = snes.stol

    def reset(self) -> None:
        """Go back to the reference surface."""
        self.u, self.load_factor = np.zeros(self.model.size), self.model.reference_load_factor
        self.is_settled = False
        self.last_trial, self.is_slack = self.u, True

    def correct(
        self,
        u: np.ndarray,
        load_factor: float,
        tolerance: float | None = None,
        plane: tuple[np.ndarray, float] | None = None,
        step: np.ndarray | None = None,
        rough: bool = False,
    ) -> bool:
        """Iterate from a guess. The state changes only if that converges.

        Args:
            u: The guess.
            load_factor: The load.
            tolerance: The displacement's relative error; by default `-snes_stol`.
            plane: (a, b) lets the load vary as well, with a·δu + b δλ = 0.
            step: The linear prediction that led to the guess, if one did.
            rough: Whether the guess comes from another mesh, so that its compression may be spurious.
        """
        self._guess, self._trial_load, self._plane = u, load_factor, plane
        self._sizes: list[float] = []
        self._move, self._is_rough, self._has_tangent = step, rough, False
        self.snes.stol = max(tolerance or 0.0, self._tolerance)
        self._x.array[:] = u
        with callback_errors():
            self.snes.solve(None, self._x)
        self.last_trial = self._x.array.copy()
        if self.snes.is_converged:
            self.u, self.load_factor, self.is_settled = self.last_trial, self._trial_load, True
            self.u[self.model.restraints.fixed] = self.model.restraints.prescribed(self.load_factor)
        return bool(self.snes.is_converged)

    @property
    def has_final_tangent(self) -> bool:
        """Whether the last step of a converged `correct` was within the tolerance, and so is its tangent."""
        is_true = len(self._sizes) > 1 or not self._is_rough
        return is_true and self._sizes[-1] <= self.snes.stol * self.tangent.norm(self.u)

    def residual(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        """The force on the free dofs, and on the fixed ones their distance from where they belong."""
        residual, restraints = self.model.assemble(u, load_factor), self.model.restraints
        gap = u[restraints.fixed] - restraints.prescribed(load_factor)
        residual[restraints.fixed] = self.tangent.diagonal * gap
        return residual

    def rate(
        self, u: np.ndarray, load_factor: float, rtol: float = _LINEAR_RTOL, step: float | None = None
    ) -> np.ndarray:
        """du/dλ along the path, with the tangent as it was last assembled.

        Loads are linear in λ. A measured motion of the supports is not, and is averaged over `step`.
        """
        step = step or 1e-3 * (abs(load_factor) or 1.0)
        change = self.residual(u, load_factor) - self.residual(u, load_factor + step)
        return self.tangent.solve(change / step, rtol)

    def _function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if not self.tangent.diagonal:  # which scales the residual's fixed rows
            self._jacobian(x)
            self._has_tangent = True
        f.array[:] = self.residual(x.array_r, self._trial_load)

    def _jacobian(self, x: PETSc.Vec) -> None:
        if self._has_tangent and not self._sizes:
            return
        adjust: Adjustment | None = mixed.decompressed if self._is_rough else None
        if self._move is not None:
            adjust = mixed.relieved(self.model, self._move)
        self.tangent.assemble(x.array_r, self._trial_load, adjust=adjust)

    def _step(self, residual: np.ndarray) -> np.ndarray | None:
        """The Newton step, which SNES subtracts; None if there is none."""
        step, load_step = self.tangent.solve(residual, _LINEAR_RTOL), 0.0
        if self._plane is not None:
            (a, b), rate = self._plane, self.rate(self._x.array_r, self._trial_load)
            load_step = self.tangent.dot(a, step) / (self.tangent.dot(a, rate) + b)
            step -= load_step * rate
        self._sizes.append(self.tangent.norm(step))
        if not np.isfinite(self._sizes[-1]):
            return None
        damping = _LARGEST_STEP / max(self.model.slope(step), _LARGEST_STEP)
        self._trial_load += damping * load_step
        self._move = -damping * step
        return -self._move

    def _test(self, iteration: int) -> int:
        if iteration == 0:
            return _Reason.ITERATING
        u, sizes = self._x.array_r, self._sizes
        scale, rounding = self.tangent.norm(u), 1e-15 * self.model.space.surface.diagonal
        # The next step would shrink at least as the last one did, and it is the error that remains.
        rate = sizes[-1] / sizes[-2] if len(sizes) > 1 and sizes[-2] else 1.0
        if sizes[-1] * min(max(rate, _LINEAR_RTOL), 1.0) <= self.snes.stol * scale + rounding:
            return _Reason.CONVERGED_SNORM_RELATIVE
        if len(sizes) > 2 and rate > 0.5 and max(sizes[-3:]) <= 1e-8 * scale + 1e3 * rounding:
            return _Reason.CONVERGED_SNORM_RELATIVE  # as far as rounding allows
        stalled = iteration >= 12 and sizes[-1] > 0.5 * min(sizes[-8:-4])
        lost = iteration >= 4 and sizes[-1] > max(*sizes[:3], 1e-6 * scale)
        if lost or stalled or self.model.slope(u - self._guess) > 3 * _LARGEST_STEP:
            return _Reason.DIVERGED_DTOL
        return _Reason.DIVERGED_MAX_IT if iteration >= self.snes.max_it else _Reason.ITERATING

    def destroy(self) -> None:
        for item in (self.snes, self._x, self._f, self.tangent):
            item.destroy()


class _Step:
    """SNES's linear solver: it hands the system to `Tangent`, which decides whether to factorize."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._equilibrium = equilibrium

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        step = self._equilibrium._step(b.array_r)
        x.array[:] = 0.0 if step is None else step
        reasons = PETSc.KSP.ConvergedReason
        ksp.setConvergedReason(reasons.DIVERGED_BREAKDOWN if step is None else reasons.CONVERGED_ITS)
