"""The course of an identification: coarse to fine, and on each mesh, weights and design in turn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._log import log
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.inverse.data import noise
from dolfinx_klshell.inverse.least_squares import hessian as hessians
from dolfinx_klshell.inverse.least_squares.data_term import EXACT, Fit
from dolfinx_klshell.inverse.least_squares.problem import Setting
from dolfinx_klshell.inverse.optimization.checkpoint import Checkpoint, Progress
from dolfinx_klshell.inverse.optimization.schedule import count_elements, plan
from dolfinx_klshell.inverse.optimization.tao import Optimizer
from dolfinx_klshell.inverse.regularization import evidence
from dolfinx_klshell.inverse.regularization.priors import Penalties
from dolfinx_klshell.inverse.result import Iteration

_COARSE_TOLERANCE = 0.03  # a coarse mesh's optimum is no nearer than that to the next one's
_COARSE_ITERATIONS = 15
_SETTLED = 2e-3  # new weights that move the design less than this are final
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class Choices:
    """The arguments of `identify` that steer a run."""

    regularization: str | float | Mapping[str, float]
    method: str
    loss: str
    penalties: Sequence[ufl.Form]
    tolerance: float
    max_iterations: int
    callback: Callable[[Iteration, PETSc.TAO], None] | None
    petsc_options: Mapping[str, Any]
    petsc_options_prefix: str


class Run:
    """Construction and all methods are collective.

    Attributes:
        fit: The data term on the last mesh that was used.
        optimizer: Its optimizer.
    """

    optimizer: Optimizer

    def __init__(
        self, setting: Setting, choices: Choices, progress: Progress, checkpoint: Checkpoint | None
    ) -> None:
        self.setting, self.choices, self.progress, self._checkpoint = setting, choices, progress, checkpoint
        self.fit: Fit | None = None
        self._is_auto, self._is_robust = choices.regularization == "auto", choices.loss == "robust"
        self._stages = plan(setting)

    def to_optimum(self) -> bool:
        """Go through the remaining meshes, and say whether the last one's optimum was reached."""
        progress, last = self.progress, len(self._stages) - 1
        while progress.stage < last:
            try:
                self._optimize(_COARSE_TOLERANCE, _COARSE_ITERATIONS)
            except ConvergenceError:
                log.info("The coarse mesh has no equilibrium here; going on with a finer one.")
            progress.stage += 1
            progress.reopen_weights()
        starts, failure = self._other_starts(), None
        while True:
            try:
                return self._optimize(self.choices.tolerance, self.choices.max_iterations)
            except ConvergenceError as error:
                failure = failure or error
                if self.progress.adaptations or (x := next(starts, None)) is None:
                    raise failure from None
                self.progress = Progress(x, stage=last, history=self.progress.history)

    def _other_starts(self) -> Iterator[np.ndarray]:
        """Where to begin on the full mesh, if there is no equilibrium at the design in hand."""
        start, design = self.setting.start, self.setting.design
        if not np.array_equal(self.progress.x, start):
            log.info("The coarse optimum has no equilibrium on the full mesh; starting again there.")
            yield start
        is_positive = np.concatenate([np.full(block.size, block.logarithmic) for block in design.blocks])
        for part in (0.5, 1.0) if (is_positive & (start < design.upper)).any() else ():
            log.info("The start has no equilibrium; trying larger values, which are mostly stiffer.")
            yield start + part * is_positive * (design.upper - start)

    def regrid(self, grids: Sequence[MaterialGrid | None]) -> np.ndarray:
        """As `Setting.regrid`."""
        if self.fit is not None:
            self.fit.forget()
        return self.setting.regrid(grids)

    def _optimize(self, tolerance: float, most: int) -> bool:
        progress, choices, stage = self.progress, self.choices, self._stages[self.progress.stage]
        surfaces, is_thinned = stage.surfaces, stage.grids is not None and stage is not self._stages[-1]
        if stage.grids is not None:
            if len(progress.x) == self.setting.design.size:
                self.setting.design.apply(progress.x)
            x = self.regrid(stage.grids)
            progress.x = progress.x if len(progress.x) == len(x) else x
        if self.fit is None or self.fit.surfaces is not surfaces:
            is_first, previous = self.fit is None, self.fit
            self.fit = Fit(self.setting, surfaces, previous)
            if previous is not None:
                previous.destroy()
            if is_first:
                _require_a_force(self.fit, progress.x)
        penalties = Penalties(self.setting.design, () if is_thinned else choices.penalties)
        if not self._is_auto:
            penalties.weights = _given_weights(penalties, choices.regularization)
        elif progress.penalty_weights is not None:
            penalties.weights = progress.penalty_weights
        self.optimizer = optimizer = Optimizer(
            self.fit,
            penalties,
            progress.x,
            choices.method,
            choices.petsc_options,
            choices.petsc_options_prefix,
        )

        optimizer.is_guess = not progress.history
        if progress.weighed_at is not None and progress.is_tuned:  # a resumed run
            self.fit.require(progress.weighed_at)
            self.reweigh(self.fit)
        if not (self._is_auto or self._is_robust):
            progress.is_tuned = True
        while not progress.is_tuned:
            self._tune(self.fit, max(tolerance, _SETTLED), most)
            if not progress.is_tuned and optimizer.iterations >= most:
                return False  # the weights stay open, for a resumed run
        return optimizer.minimize(tolerance, most - optimizer.iterations, self._report)

    def _tune(self, fit: Fit, settled: float, most: int) -> None:
        """One round: new weights, then a step or two. They are final once they change nothing.

        The progress changes only at the end, so that a resumed run repeats the round, to the same weights.
        """
        progress, optimizer = self.progress, self.optimizer
        start, fitted = optimizer.x, progress.fitted
        optimizer.objective(start, required=True)
        if self.reweigh(fit):
            optimizer.curvature(reweighed=True)
        is_inherited = progress.penalty_weights is not None and len(start) > hessians.DENSE
        if self._is_auto and optimizer.penalties.smoothings and not is_inherited:
            curvature, gradient = optimizer.curvature(), fit.require(start, 1.0)[1]
            _, step = evidence.without_margin(optimizer.penalties, curvature, start)
            variance = noise.analyze(fit, fitted, step).random
            fitted = evidence.choose_weights(optimizer.penalties, curvature, start, gradient, variance)
        converged = optimizer.minimize(settled / 2, min(2, most - optimizer.iterations), self._report)

        progress.rounds += 1
        is_settled = progress.is_near and abs(optimizer.x - start).max() < settled
        progress.is_tuned = bool(is_settled or progress.rounds >= _MOST_ROUNDS)
        progress.weighed_at = start if progress.is_near else None
        progress.is_near = progress.is_near or converged or optimizer.step < 0.1
        progress.x, progress.fitted, progress.penalty_weights = (
            optimizer.x,
            fitted,
            optimizer.penalties.weights,
        )
        self._save()

    def reweigh(self, fit: Fit) -> bool:
        """Weigh a fit's points by its residuals, if this run does that, and say whether it did."""
        if self.progress.is_near:
            fit.reweigh(noise.weights(fit, self._is_auto, self._is_robust))
        elif self._is_robust:
            fit.reweigh(noise.weights_without_gross_errors(fit))
        return self.progress.is_near or self._is_robust

    def _save(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self.progress)

    def _report(self) -> None:
        progress, optimizer = self.progress, self.optimizer
        step = Iteration(count_elements(optimizer.fit.surfaces), optimizer.value, float(optimizer.step))
        progress.history.append(step)
        if progress.is_tuned:
            progress.x = optimizer.x
        self._save()
        log.info(
            "iteration %3d  on %6d elements  objective %.6e  step %.1e",
            *(len(progress.history), step.elements, step.objective, step.step),
        )
        if self.choices.callback is not None:
            with self.setting.groups.working():
                self.choices.callback(step, optimizer.tao)


def _given_weights(penalties: Penalties, regularization: str | float | Mapping[str, float]) -> np.ndarray:
    names = [smoothing.block.name for smoothing in penalties.smoothings]
    if isinstance(regularization, Mapping):
        return np.array([regularization.get(name, 0.0) for name in names], np.float64)
    return np.full(len(names), 0.0 if regularization == "none" else regularization, np.float64)


def _require_a_force(fit: Fit, x: np.ndarray) -> None:
    """Refuse a test that is driven by displacements alone, if scaling some unknowns changes nothing in it."""
    setting = fit.setting
    blocks = [block for block in setting.design.blocks if block.logarithmic]
    loaded = any(
        np.any(getattr(load, "value", 1)) for item in setting.experiments for load in item.problem.loads
    )
    if loaded or not blocks or any(job.measurement.reactions for job in setting.jobs):
        return
    scalings = np.zeros((len(x), len(blocks)))
    for column, block in zip(scalings.T, blocks, strict=True):
        column[block.span] = 1.0
    fit.require(x, EXACT)
    values, vectors = np.linalg.eigh(scalings.T @ fit.hessian_times(scalings))
    if (idle := np.abs(vectors[:, values < 1e-14]).max(axis=1, initial=0.0) > 0.1).any():
        names = " and ".join(block.name for block, is_idle in zip(blocks, idle, strict=True) if is_idle)
        raise InputError(
            f"The test is driven by displacements and no force is measured, so the scale of {names} cannot "
            "be "
            "found: any multiple fits as well. Add a measured force, as in reactions = "
            '[{ edge = "u1", x = 2.0 }].'
        )
