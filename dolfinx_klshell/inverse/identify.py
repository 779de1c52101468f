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
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import GaussNewton
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.noise import reference_image, sources
from dolfinx_klshell.inverse.optimization.checkpoint import Checkpoint, Progress
from dolfinx_klshell.inverse.optimization.driver import Controls, Run
from dolfinx_klshell.inverse.optimization.schedule import count_elements
from dolfinx_klshell.inverse.optimization.tao import LOOSE, METHODS
from dolfinx_klshell.inverse.optimization.tuning import Tuning
from dolfinx_klshell.inverse.regularization.priors import Priors, reference_precision
from dolfinx_klshell.inverse.result import Identification, Iteration, Uncertainty
from dolfinx_klshell.inverse.uncertainty import assessment, diagnostics, in_vivo
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior


def identify(
    experiments: Experiment | Sequence[Experiment],
    unknowns: Unknown | Sequence[Unknown],
    *,
    regularization: str | float | Mapping[str, float] = "auto",
    method: str = "bnls",
    loss: str = "squared",
    penalties: Sequence[ufl.Form] = (),
    discrepancy: bool = True,
    adapt: bool = False,
    check_mesh: bool = False,
    tolerance: float = 1e-5,
    max_iterations: int = 100,
    time_limit: float | None = None,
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
        method: TAO's "bnls", "bntl" or "bntr" (Gauss-Newton), or "blmvm" or "bqnls" (quasi-Newton).
        loss: "robust" takes the weight from outliers; "squared" does not.
        penalties: UFL functionals of the unknown `Function`s, added to the objective as they are.
        discrepancy: Under "auto", keep a smooth error of the model out of the fields, if the residuals show
            one.
        adapt: Add, move and remove lines of the material mesh, as the data justify.
        check_mesh: Estimate the bias of the analysis mesh, by one solve on a mesh of four times the elements.
            A field from scans alone always gets that.
        tolerance: Stop when no parameter would change by more than this fraction.
        max_iterations: The most iterations on the full-size mesh.
        time_limit: Seconds after which the next iteration is the last. The result is then not `converged`.
        checkpoint: A file that is replaced after each iteration.
        resume: Go on from that file, if it exists.
        callback: Called after each iteration, on all ranks, with it and the running TAO. Setting its
            reason to `DIVERGED_USER` ends the run as the time limit does.
        petsc_options: Options of the TAO. The command line overrides them.
        petsc_options_prefix: Their prefix in PETSc's database.

    Raises:
        InputError: The input cannot be used.
        ConvergenceError: The shell has no equilibrium at the start, nor at larger values.
    """
    began = time.perf_counter()
    require_one_of("method", method, METHODS)
    require_one_of("loss", loss, ("squared", "robust"))
    if not (0 < tolerance < 1 and max_iterations >= 0):
        raise InputError(
            f"Need 0 < tolerance < 1 and max_iterations ≥ 0, not {tolerance} and {max_iterations}."
        )
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time_limit is a positive number of seconds, not {time_limit}.")
    if resume and checkpoint is None:
        raise InputError("To resume, name the checkpoint file as well.")
    if adapt and penalties:
        raise InputError(
            "UFL penalties belong to their own mesh, so it cannot be adapted. Use one or the other."
        )

    problem = InverseProblem(experiments, unknowns)
    _check_regularization(regularization, [block.name for block in problem.design.blocks])
    options, database = (
        {"tao_type": method, **(petsc_options or {})},
        PETSc.Options(petsc_options_prefix or None),
    )
    # TAO's own count starts again whenever the weights change.
    max_iterations = database.getInt("tao_max_it", int(options.pop("tao_max_it", max_iterations)))
    controls = Controls(
        tolerance, max_iterations, began + (time_limit or math.inf), callback, options, petsc_options_prefix
    )
    steering = {"regularization": regularization, "loss": loss, "adapt": adapt}
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, steering)
    progress = (store.load() if store and resume else None) or Progress(problem.start)
    if progress.history:
        log.info("Resuming after iteration %d.", len(progress.history))

    run = Run(
        problem,
        Tuning(regularization, loss == "robust", penalties, discrepancy and not adapt),
        controls,
        progress,
        store,
    )
    try:
        converged = refine.to_optimum(run) if adapt else run.to_optimum()
        return _result(run, converged, check_mesh, began)
    finally:
        run.destroy()
        problem.groups.destroy()


def _result(run: Run, converged: bool, check_mesh: bool, began: float) -> Identification:
    problem, data, x, history = run.problem, run.data, run.progress.x, run.progress.history
    found = assessment.assess(run, converged)
    hides_mesh = in_vivo.needs_mesh_check(data)
    bias = assessment.mesh_bias(run, found) if check_mesh or hides_mesh else None

    has_gain = run.tuning.is_auto and converged and any(block.size > 1 for block in problem.design.blocks)
    unexplained, uniform = assessment.gain(data, x, found.hessian) if has_gain else (None, None)

    # Users see the shell itself beside their data.
    data.require(x, LOOSE)
    data.allow_for(Nuisance(), 0.0)
    data.weigh_reactions(0.0)
    misfit, comparisons = math.sqrt(max(2 * data.compare(), 0.0)), assessment.comparisons(data)
    warnings = diagnostics.of_fit(data, found, misfit) + in_vivo.of_references(comparisons)
    misfit = misfit if unexplained is None else unexplained
    estimates = assessment.estimates(problem.design, x, found.posterior, run.priors, bias)
    warnings += diagnostics.of_estimates(estimates)
    if hides_mesh and bias is not None:  # elsewhere the residuals show a mesh's error, and widen the bars
        found.posterior.widen(bias)
        estimates = assessment.estimates(problem.design, x, found.posterior, run.priors, bias)
    of_scans = in_vivo.of_scans(comparisons, estimates)
    notes = list(diagnostics.notes(problem.design, estimates, found.posterior, misfit, uniform))
    if not converged:
        cause = "The run was stopped, and the" if run.is_stopped else "The"
        warnings.insert(
            0,
            f"{cause} optimum was not reached. These are the best values found, and their error bars "
            "do not hold.",
        )
    return Identification(
        parameters=estimates,
        correlation=found.posterior.correlation,
        warnings=warnings + found.posterior.warnings + of_scans[1] + problem.warnings,
        _posterior=(problem.design, x, found.posterior),
        converged=converged,
        objective=run.value,
        iterations=sum(step.elements == count_elements(problem.surfaces) for step in history),
        history=history,
        factorizations=data.factorizations,
        comparisons=comparisons,
        inflation=found.noise.inflation,
        notes=notes + of_scans[0] if converged else [],
        misfit=misfit,
        uniform_misfit=uniform,
        seconds=time.perf_counter() - began,
    )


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
    problem = InverseProblem(experiments, unknowns)
    data, design, x = DataTerm(problem, problem.surfaces), problem.design, problem.start
    try:
        data.sharpen(x)
        values = {job: case.misfit.cloud.data for job, case in data.cases.items()}
        data.weigh_points({job: 1 / (noise**2 + (relative_noise * u) ** 2) for job, u in values.items()})
        data.require(x)
        priors = Priors(design, problem.given).changed(noise=1 / data.data_norm)
        data.allow_for(Nuisance(sources.stated(data, 0.0) + reference_image.sources(data, 0.5)), priors.noise)
        posterior = Posterior(
            design, x, GaussNewton(data, reference_precision(design)), priors, data.nuisance
        )
        estimates = assessment.estimates(design, x, posterior, priors, None)
        return Uncertainty(estimates, posterior.correlation, posterior.warnings, (design, x, posterior))
    finally:
        data.destroy()
        problem.groups.destroy()


def _check_regularization(regularization: object, names: Sequence[str]) -> None:
    if isinstance(regularization, str):
        return require_one_of("regularization, if it is no weight,", regularization, ("auto", "none"))
    weights = regularization if isinstance(regularization, Mapping) else {names[0]: regularization}
    for name, weight in weights.items():
        require_one_of("The name of a regularization weight", name, names)
        if isinstance(weight, bool) or not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"A regularization weight is a number ≥ 0, not {weight!r}.")
