"""From an optimum to its estimates, its comparisons with the data, and its warnings."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.material import Field
from dolfinx_klshell.inverse.data.noise import Noise, analyze, sampled
from dolfinx_klshell.inverse.least_squares.data_term import Fit
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.optimization.tao import Optimizer
from dolfinx_klshell.inverse.regularization import evidence
from dolfinx_klshell.inverse.regularization.priors import Penalties, shares
from dolfinx_klshell.inverse.result import Comparison, Estimate
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior

_NEGLIGIBLE = 2e-5  # of the displacement: what the optimizer's own tolerance leaves
_UNEXPLAINED = 0.5  # of the displacement
_UNEXPLAINED_FORCE = 0.1  # of the reactions
_FEWEST_SPARE = 3  # values from which to estimate the noise
# The fit hides a share of each error: for the points that move a node most, this many times the mean share.
_LEVERAGE = 3.0


def posterior(optimizer: Optimizer, is_auto: bool) -> tuple[Noise, Posterior]:
    """The noise, and the posterior, at the optimum. Collective."""
    x, penalties, curvature = optimizer.x, optimizer.penalties, optimizer.curvature()
    prior, step = evidence.without_margin(penalties, curvature, x) if is_auto else (penalties, None)
    fit, A = optimizer.fit, prior.hessian(x)
    inverse = curvature.plus(A)
    fitted = inverse.resolution().sum()
    errors, factor, scatter = analyze(fit, fitted, step), 1.0, None
    if curvature.is_dense and errors.variance > 0 and 0.5 < fitted < 0.1 * fit.setting.values:
        # Where the weights do not match the noise, each residual counts by how much its value moves the fit.
        of_errors = fit.hessian_of_errors(errors.variance)
        factor = np.trace(inverse.solve(of_errors)) / fitted
        if factor > 0 and not errors.is_structured:  # a wrong model does not err only where it shows
            scatter = of_errors / factor + _LEVERAGE * fitted / fit.setting.values * curvature.matrix
    return errors, Posterior(fit.setting.design, curvature, A, factor * errors.effective, step, scatter)


def mesh_bias(optimizer: Optimizer, posterior: Posterior, reweigh: Callable[[Fit], object]) -> np.ndarray:
    """The Gauss-Newton step toward the optimum of a mesh with halved elements. Collective."""
    fit, x = optimizer.fit, optimizer.x
    with fit.refined(x) as finer:
        reweigh(finer)
        return -posterior.solve(finer.require(x)[1] - fit.require(x)[1])


def estimates(
    design: Design, x: np.ndarray, posterior: Posterior, penalties: Penalties, bias: np.ndarray | None
) -> dict[str, Estimate]:
    """Write `x` into the user's functions, and describe it. Collective."""
    design.apply(x)
    weights = {
        term.block: weight for term, weight in zip(penalties.smoothings, penalties.weights, strict=True)
    }
    result = {}
    for block in design.blocks:
        values, grid, nodes = block.field.values, block.field.grid, block.span.start + block.variable
        result[block.name] = Estimate(
            function=_hand_over(block),
            uv=np.full((1, 2), 0.5) if grid is None else grid.nodes,
            values=values,
            std=block.slopes(values) * posterior.std[nodes],
            determined=posterior.determined[nodes],
            bounds=block.unknown.bounds,
            mean=float(shares(block) @ block.mean(values)),
            regularization=float(weights.get(block, 0.0)),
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


def comparisons(fit: Fit) -> list[Comparison]:
    """Collective."""
    residuals = {job: level.misfit.residuals() for job, level in fit.levels.items()}
    squares = fit.groups.collect(lambda job: total(fit.groups.comm, np.sum(residuals[job] ** 2, axis=0)))
    samples = sampled(
        fit, {job: np.hstack([lv.misfit.cloud.data, residuals[job]]) for job, lv in fit.levels.items()}, 1
    )
    result = []
    for job, solution, square, rows in zip(fit.setting.jobs, fit.solutions(), squares, samples, strict=True):
        (measured, residual), count = np.hsplit(rows[:, 2:], 2), job.cloud.count
        rms, computed = np.sqrt(square / count), measured + residual
        result.append(
            Comparison(job.experiment, job.measurement, solution, count, rms, rows[:, :2], measured, computed)
        )
    return result


def warnings(
    converged: bool, parameters: dict[str, Estimate], errors: Noise, reaction_misfit: float
) -> list[str]:
    """What a user must know about a result, identifiability aside."""
    sentences = []
    if not converged:
        sentences.append(
            "The optimum was not reached. These are the best values found, and their error bars do not hold."
        )
    if errors.relative > _UNEXPLAINED:
        sentences.append(
            f"The fitted shell misses the measurement by {100 * errors.relative:.0f} % of the displacement. "
            "Unless the noise is that large, do not rely on the result: check the units, the signs of the "
            "loads, the rigid motion, and whether the start is of the right order of magnitude."
        )
    if reaction_misfit > _UNEXPLAINED_FORCE:
        sentences.append(
            f"The fitted shell misses the measured reactions by {100 * reaction_misfit:.0f} %. Check their "
            "units and signs: each is the force of the support on the shell."
        )
    if errors.spare < _FEWEST_SPARE:
        sentences.append(
            "There are so few measured values that the fit can match nearly all of them, errors included. "
            "The noise cannot be estimated, and the error bars do not hold. Measure more points."
        )
    is_notable = errors.relative > _NEGLIGIBLE
    if is_notable and errors.is_structured:
        sentences.append(
            f"The residuals, {100 * errors.relative:.3g} % of the displacement, have a large-scale pattern "
            "that noise does not explain: parts of the surface disagree with the model. Check the law, the "
            "supports, the loads and both meshes. The error bars are widened "
            f"{np.sqrt(errors.inflation):.1f} times, and may still be too narrow."
        )
    elif is_notable and errors.inflation > 2:
        sentences.append(
            "The residuals are correlated between neighbouring points, as from overlapping DIC subsets or a "
            f"coarse mesh. The error bars are widened {np.sqrt(errors.inflation):.1f} times for that."
        )
    for name, estimate in parameters.items():
        if (held := estimate.at_bound).any():
            sentences.append(
                f"{name} is held by its bounds at {held.sum()} of {len(held)} nodes. Widen them, or look for "
                "a fault in the model there."
            )
        if (bias := estimate.mesh_bias) is not None:
            relative = abs(bias) / np.maximum(abs(estimate.values), 1e-2 * np.ptp(estimate.bounds))
            if (biased := (abs(bias) > estimate.std) & (relative > 1e-3)).any():
                u, v = estimate.uv[np.argmax(relative * biased)]
                sentences.append(
                    f"The analysis mesh biases {name} beyond its error bars at {biased.sum()} of "
                    f"{len(biased)} nodes, most at (u, v) = ({u:.3g}, {v:.3g}), by "
                    f"{100 * relative[biased].max():.2g} %. Refine it."
                )
    return sentences
