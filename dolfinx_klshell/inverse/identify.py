"""The two entrances to the inverse problem: after an experiment, and before it."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._log import log
from dolfinx_klshell.inverse.adaptivity import refine
from dolfinx_klshell.inverse.experiment import Experiment, Unknown, require_one_of
from dolfinx_klshell.inverse.least_squares.data_term import Fit
from dolfinx_klshell.inverse.least_squares.hessian import Curvature
from dolfinx_klshell.inverse.least_squares.problem import Setting
from dolfinx_klshell.inverse.optimization.checkpoint import Checkpoint, Progress
from dolfinx_klshell.inverse.optimization.driver import Choices, Run
from dolfinx_klshell.inverse.optimization.schedule import count_elements
from dolfinx_klshell.inverse.regularization.priors import Penalties, reference_precision
from dolfinx_klshell.inverse.result import Identification, Iteration, Uncertainty
from dolfinx_klshell.inverse.uncertainty import diagnostics
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior


def identify(
    experiments: Experiment | Sequence[Experiment],
    unknowns: Unknown | Sequence[Unknown],
    *,
    regularization: str | float | Mapping[str, float] = "auto",
    method: str = "bnls",
    loss: str = "squared",
    penalties: Sequence[ufl.Form] = (),
    adapt: bool = False,
    check_mesh: bool = False,
    tolerance: float = 1e-5,
    max_iterations: int = 100,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    callback: Callable[[Iteration, PETSc.TAO], None] | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    petsc_options_prefix: str = "",
) -> Identification:
    """Fit the unknowns to the measurements, and write the result into their `Function`s. Collective.

    Args:
        experiments: One experiment, or several on the same material.
        unknowns: The parameters to identify.
        regularization: "auto" estimates the noise and each field's weight from the data; "none" minimizes
            the plain least-squares objective. Or the weight of the penalties, as a number or by name.
        method: TAO's "bnls" (Gauss-Newton) or "blmvm".
        loss: "robust" takes the weight from outliers; "squared" does not.
        penalties: UFL functionals of the unknown `Function`s, added to the objective as they are.
        adapt: Add, move and remove lines of the material mesh, as the data justify.
        check_mesh: Estimate the bias of the analysis mesh, by one solve on a mesh of four times the elements.
        tolerance: Stop when no parameter would change by more than this fraction.
        max_iterations: The most iterations on the full-size mesh.
        checkpoint: A file that is replaced after each iteration.
        resume: Go on from that file, if it exists.
        callback: Called after each iteration, on all ranks, with it and the running TAO.
        petsc_options: Options of the TAO. The command line overrides them.
        petsc_options_prefix: Their prefix in PETSc's database.

    Raises:
        InputError: The input cannot be used.
        ConvergenceError: The shell has no equilibrium at the start, nor at larger values.
    """
    began = time.perf_counter()
    require_one_of("method", method, ("bnls", "blmvm"))
    require_one_of("loss", loss, ("squared", "robust"))
    if not (0 < tolerance < 1 and max_iterations >= 0):
        raise InputError(
            f"Need 0 < tolerance < 1 and max_iterations ≥ 0, not {tolerance} and {max_iterations}."
        )
    if resume and checkpoint is None:
        raise InputError("To resume, name the checkpoint file as well.")
    if adapt and penalties:
        raise InputError(
            "UFL penalties belong to their own mesh, so it cannot be adapted. Use one or the other."
        )

    setting = Setting(experiments, unknowns)
    _check_regularization(regularization, [block.name for block in setting.design.blocks])
    options = petsc_options or {}, petsc_options_prefix
    choices = Choices(regularization, method, loss, penalties, tolerance, max_iterations, callback, *options)
    steering = {"regularization": regularization, "loss": loss, "adapt": adapt}
    store = None if checkpoint is None else Checkpoint(checkpoint, setting, steering)
    progress = (store.load() if store and resume else None) or Progress(setting.start)
    if progress.history:
        log.info("Resuming after iteration %d.", len(progress.history))

    run = Run(setting, choices, progress, store)
    try:
        converged = refine.to_optimum(run) if adapt else run.to_optimum()
        optimizer, fit, history = run.optimizer, run.optimizer.fit, run.progress.history
        errors, posterior = diagnostics.posterior(optimizer, regularization == "auto")
        bias = diagnostics.mesh_bias(optimizer, posterior, run.reweigh) if check_mesh else None
        estimates = diagnostics.estimates(setting.design, optimizer.x, posterior, optimizer.penalties, bias)
        return Identification(
            parameters=estimates,
            correlation=posterior.correlation,
            warnings=diagnostics.warnings(converged, estimates, errors, fit.reaction_misfit)
            + posterior.warnings
            + setting.warnings,
            _posterior=(setting.design, optimizer.x, posterior),
            converged=converged,
            objective=optimizer.value,
            iterations=sum(step.elements == count_elements(setting.surfaces) for step in history),
            history=history,
            factorizations=fit.factorizations,
            comparisons=diagnostics.comparisons(fit),
            inflation=errors.inflation,
            seconds=time.perf_counter() - began,
        )
    finally:
        if run.fit is not None:
            run.fit.destroy()
        setting.groups.destroy()


def forecast(
    experiments: Experiment | Sequence[Experiment],
    unknowns: Unknown | Sequence[Unknown],
    *,
    noise: float,
    relative_noise: float = 0.0,
) -> Uncertainty:
    """How well planned experiments would determine the unknowns, at their present values. Collective.

    Use it to compare load plans. Of the measurements only the points, the load factors and the size of the
    values count, so make them with `virtual.measure`. There is no regularization.

    Args:
        experiments: The plan.
        unknowns: The parameters to identify.
        noise: The standard deviation of a measured displacement component, as a length.
        relative_noise: A further one, as a fraction of that component.
    """
    if not (0 < noise < math.inf and 0 <= relative_noise < math.inf):
        raise InputError(f"Need noise > 0 and relative_noise ≥ 0, not {noise} and {relative_noise}.")
    setting = Setting(experiments, unknowns)
    fit, design, x = Fit(setting, setting.surfaces), setting.design, setting.start
    try:
        data = {job: level.misfit.cloud.data for job, level in fit.levels.items()}
        fit.reweigh({job: 1 / (noise**2 + (relative_noise * values) ** 2) for job, values in data.items()})
        fit.require(x)
        penalties = Penalties(design)
        posterior = Posterior(
            design, Curvature(fit, reference_precision(design)), penalties.hessian(x), 1 / fit.data_norm
        )
        estimates = diagnostics.estimates(design, x, posterior, penalties, None)
        return Uncertainty(estimates, posterior.correlation, posterior.warnings, (design, x, posterior))
    finally:
        fit.destroy()
        setting.groups.destroy()


def _check_regularization(regularization: object, names: Sequence[str]) -> None:
    if isinstance(regularization, str):
        return require_one_of("regularization, if it is no weight,", regularization, ("auto", "none"))
    weights = regularization if isinstance(regularization, Mapping) else {names[0]: regularization}
    for name, weight in weights.items():
        require_one_of("The name of a regularization weight", name, names)
        if isinstance(weight, bool) or not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"A regularization weight is a number ≥ 0, not {weight!r}.")
