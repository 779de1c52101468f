"""From the end of a run to its posterior, its estimates and its comparisons with the data."""

import math
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.material import Field
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import NEAR, GaussNewton
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.noise import sources
from dolfinx_klshell.inverse.noise.correlation import Noise, analyze
from dolfinx_klshell.inverse.noise.sampling import sampled
from dolfinx_klshell.inverse.optimization.driver import Run
from dolfinx_klshell.inverse.optimization.tao import LOOSE
from dolfinx_klshell.inverse.regularization import evidence
from dolfinx_klshell.inverse.regularization.priors import Priors, reference_precision
from dolfinx_klshell.inverse.result import Comparison, Estimate
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior
from dolfinx_klshell.inverse.uncertainty.regions import regions

# The fit hides a share of each error: for the points that move a node most, this many times the mean share.
_LEVERAGE = 3.0
_SHARP_STEPS = 3  # toward the optimum of a total variation


@dataclass(frozen=True, eq=False)
class Assessment:
    """The posterior, with the noise, the nuisance variables and the Hessian that it rests on."""

    posterior: Posterior
    noise: Noise
    nuisance: Nuisance
    hessian: GaussNewton


def assess(run: Run, converged: bool) -> Assessment:
    """Collective. Afterwards the data term has all stated errors as nuisance variables."""
    data, x, hessian, priors = run.data, run.progress.x, run.hessian, run.priors
    data.require(x, LOOSE)
    has_offset = run.tuning.is_auto
    if has_offset:
        priors = evidence.without_margin(priors)
    elif stated := sources.stated(data, 0.0):
        priors = priors.changed(noise=2 * data.misfit / data.problem.values)
        data.allow_for(Nuisance(stated), max(priors.noise, 1e-30))
        data.require(x, LOOSE)
        hessian, has_offset = None, True
    if hessian is None or not hessian.holds_at(data, x, NEAR * (1 if hessian.is_dense else 10)):
        hessian = GaussNewton(data, reference_precision(data.problem.design))

    # The noise is judged where the likeliest priors and all stated errors would have taken the fit.
    model, step = evidence.Linearization(data, hessian, run.priors), None
    for _ in range(1 if priors.is_quadratic or not hessian.is_dense else _SHARP_STEPS):
        optimum = model.improved(priors, priors.noise, step)
        step = optimum.step
    step = optimum.step if has_offset and converged else None
    fitted = optimum.resolution.sum()
    noise, factor, scatter = analyze(data, fitted, step, run.estimates.common), 1.0, None
    is_plain = not (
        noise.is_structured or run.estimates.has_discrepancy
    )  # a wrong model errs not only where it shows
    if is_plain and hessian.is_dense and noise.variance > 0 and 0.5 < fitted < 0.1 * data.problem.values:
        # Where the weights do not match the noise, each residual counts by how much its value moves the fit.
        of_errors = data.hessian_of_errors(noise.variance)
        factor = np.trace(optimum.factor.solve(of_errors[np.ix_(optimum.free, optimum.free)])) / fitted
        if factor > 0:
            scatter = of_errors / factor + _LEVERAGE * fitted / data.problem.values * hessian.matrix
    priors = priors.changed(noise=(factor or 1.0) * noise.effective)
    posterior = Posterior(data.problem.design, x, hessian, priors, data.nuisance, step, scatter)
    return Assessment(posterior, noise, data.nuisance, hessian)


def mesh_bias(run: Run, assessment: Assessment) -> np.ndarray:
    """The Gauss-Newton step toward the optimum of a mesh with halved elements. Collective."""
    data, x = run.data, run.progress.x
    data.require(x)
    with data.refined(x) as finer, data.groups.working():
        pull = np.zeros(len(x) + data.nuisance.size)
        for job, case in data.cases.items():
            slope = case.weigh_difference(finer.cases[job])
            pull += np.r_[case.adjoint(slope), data.nuisance.gradient(job, slope)][:, 0]
    return -assessment.posterior.solve(data.groups.sum(pull))[: len(x)]


def gain(data: DataTerm, x: np.ndarray, hessian: GaussNewton) -> tuple[float, float]:
    """What the noise model leaves, over the displacement: at `x`, and to first order for a uniform material.

    Collective.
    """
    design, (value, gradient) = data.problem.design, data.require(x, LOOSE)
    changes = design.uniform(design.blocks)
    flatten = changes @ [block.shares @ x[block.span] for block in design.blocks] - x
    Z = np.column_stack([flatten, changes])
    HZ = hessian.reduced(data.precision).matrix @ Z if hessian.is_dense else data.hessian_times(Z)
    H, slope = Z.T @ HZ, gradient @ Z
    pull = slope[1:] + H[1:, 0]  # on the uniform values, once the fields are flat
    uniform = value + slope[0] + H[0, 0] / 2 - pull @ np.linalg.pinv(H[1:, 1:], 1e-10) @ pull / 2
    return math.sqrt(max(2 * value, 0.0)), math.sqrt(2 * max(uniform, value, 0.0))


def estimates(
    design: Design, x: np.ndarray, posterior: Posterior, priors: Priors, bias: np.ndarray | None
) -> dict[str, Estimate]:
    """Write `x` into the user's functions, and describe it. Collective."""
    design.apply(x)
    terms = {t.block: (w, t.kind) for t, w in zip(priors.smoothings, priors.weights, strict=True) if w}
    result = {}
    for block, mean_std in zip(design.blocks, posterior.mean_std, strict=True):
        weight, kind = terms.get(block, (0.0, None))
        values, grid, nodes = block.field.values, block.field.grid, block.span.start + block.variable
        result[block.name] = Estimate(
            function=_hand_over(block),
            uv=np.full((1, 2), 0.5) if grid is None else grid.nodes,
            values=values,
            std=block.slopes(values) * posterior.std[nodes],
            determined=posterior.determined[nodes],
            bounds=block.bounds,
            mean=float(block.shares @ block.mean(values)),
            mean_std=float(mean_std),
            regularization=float(weight),
            penalty=kind,
            regions=regions(block, x, posterior),
            mesh_bias=None if bias is None else block.values(x + bias) - values,
            _grid=grid,
            _surface=block.surface,
        )
    return result


def _hand_over(block: Block) -> fem.Function | fem.Constant:
    """Fill the user's function and return it; or, if the mesh was adapted, a new one on that mesh."""
    field, patches = block.field, len(block.surface.patches)
    if field.grid is None or field.grid is field.given_grid:
        field.push()
        return field.source
    space = field.grid.function_space(field.source.function_space.mesh.comm)  # type: ignore[union-attr]
    for function in (field.source, adapted := fem.Function(space, name=block.name)):
        copy = Field(block.name, function, patches)
        copy.values = field.at(copy.grid.nodes)  # type: ignore[union-attr]
        copy.push()
    return adapted


def comparisons(data: DataTerm) -> list[Comparison]:
    """Collective. The data term must have no nuisance variables."""
    residuals = data.residuals()
    squares = data.groups.collect(lambda job: total(data.groups.comm, np.sum(residuals[job] ** 2, axis=0)))
    samples = sampled(
        data,
        {job: np.hstack([case.misfit.cloud.data, residuals[job]]) for job, case in data.cases.items()},
        1,
    )
    result = []
    for job, solution, square, rows in zip(
        data.problem.jobs, _solutions(data), squares, samples, strict=True
    ):
        (measured, residual), count = np.hsplit(rows[:, 2:], 2), job.cloud.count
        rms, computed = np.sqrt(square / count), measured + residual
        result.append(
            Comparison(job.experiment, job.measurement, solution, count, rms, rows[:, :2], measured, computed)
        )
    return result


def _solutions(data: DataTerm) -> list[Solution]:
    """The state of each job, on the user's own spaces; these must have the data term's meshes."""

    def numbers(job: int) -> dict:
        solution = Solution._of(data.cases[job].state)
        return {name: getattr(solution, name) for name in ("load_factor", "reactions", "_control", "_rest")}

    problem = data.problem
    with data.groups.working():
        for reference in data.references.values():
            reference.unloading.remark()
    return [
        Solution(
            space=problem.experiments[job.experiment].problem.space,
            _material=problem.materials[job.experiment].frozen(),
            **values,
        )
        for job, values in zip(problem.jobs, data.groups.collect(numbers), strict=True)
    ]
