"""One bounded minimization, by TAO, of a data term plus priors whose weights stay as they are.

TAO gets the objective, its gradient, the Hessian's action and a preconditioner. It chooses the active set,
solves for the step, searches along it, and stops. Its quasi-Newton methods get the preconditioner as their
first matrix, without which they hardly converge.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._parallel import share
from dolfinx_klshell._petsc import callback_errors, default_options
from dolfinx_klshell.inverse.least_squares import hessian as hessians
from dolfinx_klshell.inverse.least_squares.data_term import EXACT, DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import GaussNewton
from dolfinx_klshell.inverse.optimization.step_matrix import Preconditioner, Shell, StepMatrix
from dolfinx_klshell.inverse.regularization.priors import Priors, reference_precision

METHODS = ("bnls", "bntl", "bntr", "blmvm", "bqnls")
LOOSE = 1e-5  # the forward tolerance far from the optimum
_DEFAULTS = {
    "tao_gatol": 0.0,  # see `_monitor`
    "tao_grtol": 0.0,
    "tao_ls_type": "armijo",  # it backtracks from a trial without equilibrium
    "tao_ls_max_funcs": 10,
    "tao_bnk_init_type": "constant",
    "tao_bnk_epsilon": 0.0,  # else gains below 4e-11 are taken on trust
    "tao_bnk_ksp_norm_type": "natural",
    "tao_bnk_ksp_max_it": 50,
    "tao_bnk_pc_type": "python",
    "tao_bnk_pc_python_type": f"{Preconditioner.__module__}.{Preconditioner.__name__}",
}
_FORCING, _DENSE_FORCING = 0.05, 1e-3  # CG's tolerance; a dense preconditioner makes the tight one cheap
_RADIUS = 2.0  # the longest step, as the root mean square over the variables
_FIRST_DAMPING = 1e-3  # of the objective
_MARQUARDT = 4.0  # the factor on the damping after a whole step, or a shortened one
_FAST = 0.1  # a step over the one before it
_PATIENCE = 6  # iterations, for which the tolerance is tried before the error bars may end the run
_UNEXPLAINED = 0.25  # a larger objective is no noise, but a plateau far from the optimum
_EXACT_FIT = 1e-10  # an objective at which the data are met to five digits
_RESTART = 10  # quasi-Newton iterations between Hessians
_RETRIES = 2  # after a failed line search
_Reason = PETSc.TAO.ConvergedReason


@dataclass(frozen=True)
class Goal:
    """When a minimization has converged.

    Attributes:
        tolerance: No variable would change by more.
        deviations: Or, along a flat valley or under a slow rate: the rest of the way, in standard deviations.
        is_final: Whether the tolerance is tried first.
    """

    tolerance: float
    deviations: float
    is_final: bool


class Minimization:
    """Construction and all methods are collective.

    Args:
        data: The data term, solved at `x`.
        priors: The priors.
        x: The start.
        hessian: A Hessian of the data term, if there is one from near `x`.
        is_first: Whether `x` is the start of the whole run, from which the first steps are damped.
        options: TAO's, with `tao_type`.
        prefix: Their prefix.

    Attributes:
        x: The best design so far.
        value: The objective there.
        step: The largest change of a variable in the last iteration.
        remaining: That of the next, as far as the preconditioner tells.
        deviations: The next step's length in standard deviations.
        is_stopped: Whether `report` has told TAO to stop.
    """

    def __init__(
        self,
        data: DataTerm,
        priors: Priors,
        x: np.ndarray,
        hessian: GaussNewton | None,
        is_first: bool,
        options: Mapping[str, Any],
        prefix: str,
    ) -> None:
        self._data, self._priors, self._design, self._prefix = data, priors, data.problem.design, prefix
        radius = _RADIUS * np.sqrt(len(x))
        forcing = _DENSE_FORCING if len(x) <= hessians.DENSE else _FORCING
        self._options = {
            **_DEFAULTS,
            "tao_trust0": radius,
            "tao_bnk_max_radius": radius,
            "tao_bnk_ksp_rtol": forcing,
            **options,
        }
        database = PETSc.Options(prefix or None)
        if (
            database.getString("tao_type", options["tao_type"]) == "bnls"
        ):  # the damping shortens its steps instead
            self._options = {"tao_bnk_min_radius": radius} | self._options
        tolerances = ("tao_gatol", "tao_grtol", "tao_gttol")
        self._has_own_tolerance = any(key in options or key in database for key in tolerances)
        self.x, self.step, self.iterations, self.is_stopped = x, np.inf, 0, False
        self._forward_tolerance, self._is_slow = LOOSE, False
        self._accept(x)
        self._damping = is_first * _FIRST_DAMPING * 2 * min(self.value, _UNEXPLAINED)
        self.matrix = StepMatrix(
            data, hessian, hessian.vague_prior if hessian else reference_precision(self._design)
        )
        self._update_matrix()
        self._look_ahead()

    def _objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._data.evaluate(x, self._forward_tolerance, is_trial=True)
        if not np.isfinite(value):  # trust regions take only numbers
            return 10 * abs(self.value) + 1, -self._gradient
        penalty, slope = self._priors.evaluate(x)
        return value + penalty, gradient + slope

    def _accept(self, x: np.ndarray) -> None:
        self._data.require(x, self._forward_tolerance)
        self.x, (self.value, self._gradient) = x, self._objective(x)
        self._is_current = False

    @property
    def _variance(self) -> float:
        """That of the residuals, were they all noise."""
        noise = 2 * self.value / self._data.problem.values if self.value < _UNEXPLAINED else 0.0
        return max(noise, self._priors.noise, self.matrix.stored.least_variance)

    def _update_matrix(self) -> None:
        if not self._is_current:
            self._damping = damping = max(self._damping, self._variance)  # at least a vague prior
            self.matrix.update(self.x, self._forward_tolerance, self._priors, damping, self._is_slow)
            self._is_current, self._is_damped = True, damping > _MARQUARDT * self._variance

    def _prepare_step(self) -> None:
        self._update_matrix()
        if self._is_slow:
            least = _FAST * self.step if self.iterations else 0.0  # a new Hessian may have been the cure
            self.matrix.accelerate(self._gradient, self._design.free(self.x, self._gradient), least)

    def _look_ahead(self) -> None:
        self.matrix.straighten()
        step = self.matrix.precondition(self._gradient, self._design.free(self.x, self._gradient))
        self._gain, self._next = abs(self._gradient @ step) / 2, abs(step).max()
        self.remaining, self.deviations = (
            self._design.relative(self.x, step),
            np.sqrt(2 * self._gain / self._variance),
        )

    def _excess(self) -> float:
        """How many times the rest of the way exceeds the goal."""
        goal, excess = self._goal, min(self.remaining, self.deviations) / self._goal.tolerance
        if not goal.is_final or self.iterations >= _PATIENCE or not self.matrix.stored.is_dense:
            excess = min(excess, self.deviations / goal.deviations)
            if self.value < _EXACT_FIT and self.iterations >= _PATIENCE:
                excess = min(excess, self._gain / (0.01 * self.value or 1.0))
        return excess

    def solve(self, goal: Goal, most: int, report: Callable[[PETSc.TAO], None]) -> bool:
        """Take at most `most` iterations, each followed by `report`, and say whether the goal was reached."""
        self._goal, retries = goal, _RETRIES
        while True:
            before = self.iterations
            reason = self._run(most - before, report)
            if reason > 0 or self.is_stopped:
                return reason > 0
            if reason == _Reason.DIVERGED_MAXITS:
                if self.iterations >= most or self.iterations == before:
                    return False
                continue  # a quasi-Newton method starts again
            # No step gains: because of rounding, of a loose forward solve, or of too bold a direction.
            if self._forward_tolerance <= EXACT and self.deviations <= 10 * goal.deviations:
                return True
            if (retries := retries - 1) < 0:
                return False
            self._forward_tolerance, self._is_slow = EXACT, True
            self._damping *= _MARQUARDT**3
            self._accept(self.x)

    def _run(self, most: int, report: Callable[[PETSc.TAO], None]) -> int:
        comm, size = self._data.problem.comm, len(self.x)
        own = np.arange(size)[share(comm, size)]
        shell, tao = Shell(self.matrix, comm, own, size), PETSc.TAO().create(comm)
        hessian = shell.as_mat()
        x, lower, upper = vectors = [hessian.createVecRight() for _ in range(3)]
        for vector, values in zip(vectors, (self.x, self._design.lower, self._design.upper), strict=True):
            vector.array[:] = values[own]

        def objective_and_gradient(tao: PETSc.TAO, x: PETSc.Vec, g: PETSc.Vec) -> float:
            trial = shell.whole(x)
            value, gradient = (
                (self.value, self._gradient) if np.array_equal(trial, self.x) else self._objective(trial)
            )
            g.array[:] = gradient[own]
            return value

        tao.setOptionsPrefix(self._prefix or None)
        tao.setSolution(x)
        tao.setVariableBounds((lower, upper))
        tao.setObjectiveGradient(objective_and_gradient, None)
        tao.setHessian(lambda *_: self._prepare_step(), hessian)
        tao.setMonitor(lambda tao: self._monitor(tao, shell.whole(tao.getSolution()), report))
        try:
            with default_options(self._prefix, self._options), callback_errors():
                tao.setFromOptions()
                self._update_matrix()
                if is_quasi_newton := tao.getType() in ("blmvm", "bqnls"):
                    shell.free = self._design.free(self.x, self._gradient)
                    _start_from(tao, hessian)
                tao.setMaximumIterations(min(most, _RESTART) if is_quasi_newton else most)
                tao.solve()
            return tao.reason
        finally:
            for item in (tao, hessian, *vectors):
                item.destroy()

    def _monitor(self, tao: PETSc.TAO, x: np.ndarray, report: Callable[[PETSc.TAO], None]) -> None:
        """Follow an iteration, and turn the goal into the gradient's norm at which it would be met."""
        _, _, norm, _, length, _ = tao.getSolutionStatus()
        if not np.array_equal(x, self.x):
            self._priors, self.step = self._priors.after(self.x, x - self.x), float(abs(x - self.x).max())
            before = self.value
            self._accept(x)
            # Marquardt's rule; and as the objective falls, so does the damping (Fan and Yuan, 2005).
            self._damping *= (
                min(1 / _MARQUARDT, self.value / before) if length >= 1 else _MARQUARDT / max(length, 0.01)
            )
            self._look_ahead()
            self._is_slow, self.iterations = bool(self._next > _FAST * self.step), self.iterations + 1
            report(tao)
            self.is_stopped = self._data.problem.comm.allreduce(tao.reason == _Reason.DIVERGED_USER) > 0
            if self.is_stopped:
                tao.setConvergedReason(_Reason.DIVERGED_USER)
        elif tao.its > 0 and not tao.reason:
            tao.setConvergedReason(_Reason.DIVERGED_LS_FAILURE)
        if self._excess() <= 1 and self._is_damped and not self.is_stopped:  # it may only be the damping
            self._damping, self._is_current = 0.0, False
            self._update_matrix()
            self._look_ahead()
        # The next state only has to be good enough for the step after it.
        self._forward_tolerance = min(self._forward_tolerance, max(EXACT, 1e-6 * self.remaining))
        if not self._has_own_tolerance:
            tao.setTolerances(gatol=max(norm, 1e-300) / max(self._excess(), 1e-3))


def _start_from(tao: PETSc.TAO, hessian: PETSc.Mat) -> None:
    """Make `hessian`, inverted by its preconditioner, the first matrix of a quasi-Newton method."""
    if tao.getType() == "blmvm":
        tao.setLMVMH0(hessian)
        tao.setUp()
        ksp = tao.getLMVMH0KSP()
    else:
        tao.setUp()
        tao.getLMVMMat().setLMVMJ0(hessian)
        ksp = tao.getLMVMMat().getLMVMJ0KSP()
    ksp.setType("preonly")
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Preconditioner())
