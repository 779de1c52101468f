"""Bounded minimization with TAO.

BNLS takes Gauss-Newton steps (`quadratic.py`), and BLMVM starts its quasi-Newton matrix from the same
Hessian, without which it hardly converges. A trial without equilibrium has an infinite value, on
which the Armijo search backtracks. Everything is measured in the design variables, without units.

While convergence is fast, the Hessian is kept. When it is slow, the Hessian is renewed and corrected by the
last step's secant, and the step is bent along the valley.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._parallel import share
from dolfinx_klshell._petsc import callback_errors, default_options
from dolfinx_klshell.inverse.least_squares import hessian as hessians
from dolfinx_klshell.inverse.least_squares.data_term import EXACT, Fit
from dolfinx_klshell.inverse.least_squares.hessian import Curvature
from dolfinx_klshell.inverse.optimization.quadratic import Quadratic
from dolfinx_klshell.inverse.optimization.step_matrix import StepInverse, StepMatrix
from dolfinx_klshell.inverse.regularization.priors import Penalties, reference_precision

_DEFAULTS = {
    "tao_max_it": 1_000_000,
    "tao_gatol": 0.0,  # petsc4py runs the default test before ours, and a flat valley passes it
    "tao_grtol": 0.0,
    "tao_ls_type": "armijo",
    "tao_ls_max_funcs": 10,
    "tao_bnk_as_type": "none",
    "tao_bnk_ksp_rtol": 1e-2,
    "tao_bnk_ksp_max_it": 100,
    "tao_bnk_pc_type": "python",
    "tao_bnk_pc_python_type": f"{StepInverse.__module__}.{StepInverse.__name__}",
}
_LARGEST_RADIUS = 2.5
_STALE = 0.05  # how far the design may move before the Hessian is formed again
_NO_GAIN = 1e-12  # of the objective: the fit has moved by a millionth of the displacement
_NEGLIGIBLE = 0.03  # standard deviations
_UNEXPLAINED = 0.25  # a larger objective is no noise, but a plateau far from the optimum
_RESTART = 10  # iterations of BLMVM between Hessians
_Reason = PETSc.TAO.ConvergedReason


class Optimizer:
    """Minimizes a fit plus penalties. All methods are collective.

    Attributes:
        x: The best design so far.
        value: The objective there.
        step: The largest change of a variable in the last iteration.
        iterations: Their number so far.
        is_guess: Whether `x` is the user's start, whose detail may mean nothing.
        tao: The TAO that is running.
    """

    def __init__(
        self,
        fit: Fit,
        penalties: Penalties,
        x: np.ndarray,
        method: str,
        options: Mapping[str, Any],
        prefix: str,
    ) -> None:
        self.fit, self.penalties, self.x = fit, penalties, x
        # BNLS would give plain CG a trust radius of its own.
        krylov = {"tao_bnk_ksp_type": "preonly" if len(x) <= hessians.DENSE else "fcg"}
        self._method, self._options, self._prefix = method, {**_DEFAULTS, **krylov, **options}, prefix
        self._design, self._comm = fit.setting.design, fit.setting.comm
        self._own = share(self._comm, len(x))
        self.value, self.step, self.iterations = np.inf, np.inf, 0
        self.radius: float = _LARGEST_RADIUS
        self.is_guess = False
        self.tao: PETSc.TAO | None = None
        self._curvature: Curvature | None = None
        self._is_slow, self._gains, self._data_gradient = False, list[float](), np.zeros_like(x)
        self._secant: tuple[np.ndarray, np.ndarray] | None = None
        self._vague_prior, self._forward_tolerance = reference_precision(self._design), 1e-5

    def curvature(self, reweighed: bool = False) -> Curvature:
        """The data's Hessian at `x`, or near enough to it. If `reweighed`, the fit's weights are new."""
        self.fit.require(self.x, self._forward_tolerance)
        known, reach = self._curvature, 0.0 if self._is_slow else _STALE
        if known is not None and abs(known.x - self.x).max() > reach * (1 if known.is_dense else 10):
            known = None
        if known is None or reweighed:
            self._curvature = known = Curvature(self.fit, self._vague_prior, known)
        return known

    def objective(self, x: np.ndarray, required: bool = False) -> tuple[float, np.ndarray]:
        """Value and gradient. Without equilibrium the value is infinite, or if `required`, an error."""
        value, gradient = (self.fit.require if required else self.fit.evaluate)(x, self._forward_tolerance)
        if not np.isfinite(value):
            return value, gradient
        penalty, slope = self.penalties.evaluate(x)
        return value + penalty, gradient + slope

    def minimize(self, tolerance: float, most: int, report: Callable[[], None]) -> bool:
        """Iterate until no variable would change by more than `tolerance`, and say whether that was reached.

        Args:
            tolerance: See above.
            most: The most iterations to add.
            report: Called after each.
        """
        self._tolerance, last = tolerance, self.iterations + most
        self.fit.require(self.x, self._forward_tolerance)
        while True:
            before = self.iterations
            self._last = last if self._method == "bnls" else min(last, before + _RESTART)
            if (reason := self._run(report)) > 0:
                return True
            if reason == _Reason.DIVERGED_MAXITS and not self._last == self.iterations < last:
                return False
            if reason != _Reason.DIVERGED_MAXITS:
                # The line search failed: to rounding, to a loose forward solve, or to too bold a step.
                if self._forward_tolerance <= EXACT and self._distance <= 10 * _NEGLIGIBLE:
                    return True
                if self._forward_tolerance <= EXACT and self.radius < 10 * tolerance:
                    return False
                self._forward_tolerance, self._curvature = EXACT, None
                self.radius = min(self.radius, self._planned) / 30

    def _run(self, report: Callable[[], None]) -> int:
        """One solve of TAO, on the distributed design vector."""
        size = (self._own.stop - self._own.start, len(self.x))
        x, lower, upper = vectors = [PETSc.Vec().createMPI(size, comm=self._comm) for _ in range(3)]
        for vector, values in zip(vectors, (self.x, self._design.lower, self._design.upper), strict=True):
            vector.array[:] = values[self._own]
        self._system = system = StepMatrix(self._comm, self._own)
        hessian = PETSc.Mat().createPython((size, size), system, self._comm)

        self.tao = tao = PETSc.TAO().create(self._comm)
        tao.setOptionsPrefix(self._prefix or None)
        tao.setType(self._method)
        tao.setSolution(x)
        tao.setVariableBounds((lower, upper))
        tao.setObjectiveGradient(self._objective_and_gradient, None)
        tao.setConvergenceTest(self._test, args=(report,))
        try:
            with default_options(self._prefix, self._options), callback_errors():
                if self._method == "bnls":
                    tao.setHessian(lambda *_: self._prepare_step(), hessian)
                    tao.setFromOptions()
                else:
                    self._prepare_step()
                    tao.setLMVMH0(hessian)
                    tao.setFromOptions()
                    tao.setUp()
                    ksp = tao.getLMVMH0KSP()
                    ksp.setType("preonly")
                    ksp.pc.setType("python")
                    ksp.pc.setPythonContext(StepInverse())
                tao.solve()
            return tao.reason
        finally:
            for item in (tao, hessian, *vectors):
                item.destroy()
            self.tao = None

    def _objective_and_gradient(self, tao: PETSc.TAO, x: PETSc.Vec, g: PETSc.Vec) -> float:
        value, gradient = self.objective(self._system.whole(x))
        g.array[:] = gradient[self._own]
        return value

    def _model(self, curvature: Curvature, gradient: np.ndarray) -> Quadratic:
        noise = 2 * self.value / self.fit.setting.values if self.value < _UNEXPLAINED else 0.0
        variance = max(noise, curvature.least_variance)
        return Quadratic(self._design, self.x, gradient, curvature, self.penalties.hessian(self.x), variance)

    def _prepare_step(self) -> None:
        """Hand TAO the Hessian."""
        (self.value, gradient), curvature = self.objective(self.x), self.curvature()
        if self._is_slow and self._secant is not None:
            curvature = curvature.corrected(*self._secant)
        model = self._model(curvature, gradient)
        step = model.step_within(self.radius)
        self._planned: float = float(abs(model.cut(step.change)).max())
        if self.is_guess and curvature.is_dense:
            model.bend_to_smoothest(step, self.value)
        if self._is_slow and not step.bend.any():
            model.bend_along_valley(step, self.fit.pull_of_curving(model.cut(step.change)))
        self.is_guess = False
        self._system.set(model, step)

    def _test(self, tao: PETSc.TAO, report: Callable[[], None]) -> None:
        x, was_whole, self._secant = self._system.whole(tao.getSolution()), False, None
        if tao.its > 0 and np.array_equal(x, self.x):
            tao.setConvergedReason(_Reason.DIVERGED_LS_FAILURE)
            return
        (value, gradient), data_gradient = self.objective(x), self.fit.evaluate(x, 1.0)[1]
        if tao.its > 0:
            # After a failed search TAO tries the gradient, whose whole length is next to nothing.
            was_whole = tao.getSolutionStatus()[4] >= 1 and abs(x - self.x).max() > 1e-3 * self._planned
            if was_whole and value > 0.8 * self.value:
                self._secant = x - self.x, data_gradient - self._data_gradient
            self.step, self.iterations = float(abs(x - self.x).max()), self.iterations + 1
            if not was_whole:
                self.radius = min(max(1.5 * self.step, 0.01 * self._planned), _LARGEST_RADIUS)
            elif self.step > self.radius / 8:  # the radius has held it back
                self.radius = min(2 * self.radius, _LARGEST_RADIUS)
            self._gains.append(self.value - value)
        self.x, self.value, self._data_gradient = x, value, data_gradient
        if tao.its > 0:
            report()

        curvature = self._curvature or self.curvature()
        model = self._model(curvature, gradient)
        step = model.step().change
        remaining = self._design.relative(x, step)
        if not curvature.is_dense and was_whole and self.step < self.radius / 4:
            remaining = min(remaining, self.step)  # a low-rank Hessian overrates the step
        # An old Hessian will do while it converges fast; in an ill-conditioned problem it soon does not.
        is_fast = not curvature.is_dense or abs(step).max() < 0.1 * self.step
        self._is_slow = not is_fast
        # The way that is left, in standard deviations. Along a flat valley only that, or the gain, vanishes.
        self._distance = np.sqrt(abs(gradient @ step) / model.variance)
        is_stalled = sum(self._gains[-5:]) <= min(_NO_GAIN, 0.2 * value if self.iterations < 40 else np.inf)
        is_flat = (is_stalled and value <= 100 * _NO_GAIN) or (
            self._distance <= _NEGLIGIBLE and value < _UNEXPLAINED
        )
        if min(remaining, self._distance) <= self._tolerance or (is_flat and self.iterations >= 10):
            tao.setConvergedReason(_Reason.CONVERGED_USER)
        elif self.iterations >= self._last:
            tao.setConvergedReason(_Reason.DIVERGED_MAXITS)
        # The next state only has to be good enough for the step after it.
        self._forward_tolerance = min(self._forward_tolerance, max(EXACT, 1e-6 * remaining))
