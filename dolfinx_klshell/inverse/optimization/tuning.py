"""Between two minimizations: a new noise model and new weights of the priors, from the fit so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import ufl

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import GaussNewton
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.noise import correlation, reference_image, sources, weights
from dolfinx_klshell.inverse.optimization.schedule import count_elements
from dolfinx_klshell.inverse.optimization.tao import LOOSE
from dolfinx_klshell.inverse.regularization import evidence
from dolfinx_klshell.inverse.regularization.priors import Priors, reference_precision

REACTION_STD = 0.01  # a load cell's calibration, if none is stated
_REACTION_NOISE = 1e-3  # of the reactions: they are met to this, unless they show larger errors
_FIRST_NOISE = 0.01  # of the displacement, until the residuals tell
_LEAST_NOISE = 1e-4  # likewise: exact displacements do not make the reactions weightless
MESH_ERROR = 1e-3  # likewise: a smaller pattern is what meshes usually leave, and no discrepancy
_ALIKE = 1.1  # the ratio of two estimates that need not be told apart
_NODES_PER_MODE = 8  # a discrepancy as fine as the material could stand in for all of it


def _smooth_modes(data: DataTerm) -> int:
    return max(block.size * block.is_field for block in data.problem.design.blocks) // _NODES_PER_MODE


@dataclass(frozen=True)
class Estimates:
    """What the data have told about their noise and about the priors. Plain values, for the checkpoint.

    Attributes:
        is_near: Whether the residuals are by now mostly noise, so that more can be told from them.
        noise: s², the variance of independent residuals that would disturb the fit as much as the real ones.
        independent: The number of such residuals that make up the misfit; 0 if there is no noise.
        has_discrepancy: Whether the residuals have shown a pattern, which the noise model then includes.
        common: The share of the noise's variance that comes from a loaded reference image.
        variances: Those of the nuisance variables, by source.
        kinds: The penalties that were left to the data, by unknown.
        weights: The likeliest weights of the penalties, by unknown.
    """

    is_near: bool = False
    noise: float | None = None
    independent: float | None = None
    has_discrepancy: bool = False
    common: float = 0.0
    variances: dict[str, float] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)

    def confirm(self, earlier: "Estimates") -> bool:
        """Whether they hardly differ from earlier ones. A discrepancy has too many sizes to tell."""
        pairs = [
            (self.noise, earlier.noise),
            *((v, earlier.weights.get(name)) for name, v in self.weights.items()),
        ]
        return (
            not self.has_discrepancy
            and self.kinds == earlier.kinds
            and all(_are_alike(*pair) for pair in pairs)
        )


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a run estimates, and what it is given.

    Attributes:
        regularization: As in `identify`.
        is_robust: Whether outliers lose their weight.
        functionals: The user's penalties.
        may_absorb: Whether a discrepancy may take up what the material does not explain.
    """

    regularization: str | float | Mapping[str, float]
    is_robust: bool
    functionals: Sequence[ufl.Form]
    may_absorb: bool

    @property
    def is_auto(self) -> bool:
        return self.regularization == "auto"

    def is_needed(self, data: DataTerm) -> bool:
        """Whether the objective depends on the residuals at all."""
        return self.is_auto or self.is_robust or any(item.std for item in data.problem.unknowns)

    def priors(self, data: DataTerm, estimates: Estimates, is_thinned: bool) -> Priors:
        """The given priors, or under "auto" the likeliest ones so far."""
        problem, given = data.problem, estimates.weights if self.is_auto else self.regularization
        priors = Priors(
            problem.design, problem.given, () if is_thinned else self.functionals, estimates.kinds
        )
        names = [term.block.name for term in priors.smoothings]
        if not isinstance(given, Mapping):
            given = dict.fromkeys(names, 0.0 if isinstance(given, str) else given)
        noise = _FIRST_NOISE**2 / problem.values if estimates.noise is None else estimates.noise
        return priors.changed(
            weights=np.array([given.get(name, 0.0) for name in names], np.float64),
            noise=noise * self.is_needed(data),
        )

    def renew(
        self,
        data: DataTerm,
        x: np.ndarray,
        estimates: Estimates,
        priors: Priors,
        stored: GaussNewton | None,
        is_new_mesh: bool,
    ) -> tuple[Estimates, Priors, GaussNewton]:
        """Weigh the data at `x`; return new estimates, the fit's priors, and the Hessian. Collective.

        Args:
            data: The data term.
            x: The design.
            estimates: Those so far.
            priors: Theirs.
            stored: An earlier Hessian, whose Jacobians may serve.
            is_new_mesh: Whether the kinds of the penalties have yet to be chosen on it.
        """
        data.require(x, LOOSE)
        if self.is_auto and estimates.is_near and data.problem.has_loaded_reference:
            estimates = replace(estimates, common=reference_image.common_share(data))
        if is_new_mesh and sources.largest_mode(estimates.variances) < MESH_ERROR:
            estimates = replace(estimates, has_discrepancy=False)  # it was a coarser mesh's error
        self._weigh(data, estimates)
        data.require(x, LOOSE)
        vague_prior = stored.vague_prior if stored else reference_precision(data.problem.design)
        hessian = GaussNewton(data, vague_prior, stored if stored and stored.holds_at(data, x) else None)
        if self.is_auto:
            return self._empirical_bayes(data, x, estimates, priors, hessian, is_new_mesh)
        if estimates.is_near:
            noise = correlation.analyze(data, min(len(x), data.problem.values / 2)).effective
            estimates, priors = replace(estimates, noise=noise), priors.changed(noise=noise or priors.noise)
        return estimates, priors, hessian

    def _weigh(self, data: DataTerm, estimates: Estimates) -> None:
        """Give a data term the noise model of `estimates`, and weights from its residuals."""
        problem, noise = data.problem, estimates.noise or _FIRST_NOISE**2 / data.problem.values

        def weigh_by_residuals() -> None:
            data.compare()
            data.weigh_points(weights.estimated(data, self.is_auto, self.is_robust))

        data.allow_for(Nuisance(), noise)
        if estimates.is_near and (self.is_auto or self.is_robust):
            weigh_by_residuals()
        elif self.is_robust:
            data.weigh_points(weights.without_gross_errors(data))
        if self.is_auto:
            count = sum(len(force) for job in problem.jobs for force in job.measurement.reactions.values())
            spread = _REACTION_NOISE if estimates.is_near else _FIRST_NOISE
            data.weigh_reactions(count * max(noise, _LEAST_NOISE**2 / problem.values) / spread**2)
            _add_nuisance(data, estimates, noise)
            if estimates.is_near and (estimates.has_discrepancy or "edges" in data.nuisance.spans):
                weigh_by_residuals()  # which now hold the noise alone

    def _empirical_bayes(
        self,
        data: DataTerm,
        x: np.ndarray,
        estimates: Estimates,
        priors: Priors,
        hessian: GaussNewton,
        is_new_mesh: bool,
    ) -> tuple[Estimates, Priors, GaussNewton]:
        problem = data.problem
        independent = problem.values if estimates.independent is None else estimates.independent or np.inf
        model = evidence.Linearization(data, hessian, evidence.with_margin(priors))
        optimum = model.likeliest(priors, independent, sources=estimates.is_near)
        if estimates.is_near:
            found = correlation.analyze(data, optimum.resolution.sum(), optimum.step, estimates.common)
            independent = 2 * optimum.misfit / found.random if found.random and optimum.misfit else np.inf
            coarseness = np.sqrt(count_elements(problem.surfaces) / count_elements(data.surfaces))
            is_off = found.has_pattern and found.smooth > coarseness * MESH_ERROR and _smooth_modes(data) > 0
            if is_off and self.may_absorb and not estimates.has_discrepancy:
                estimates, is_new_mesh = replace(estimates, has_discrepancy=True), True
                _add_nuisance(data, estimates, optimum.priors.noise)
                data.require(x, LOOSE)
                hessian = GaussNewton(data, hessian.vague_prior, hessian)
                model = evidence.Linearization(data, hessian, evidence.with_margin(optimum.priors))
                optimum = model.likeliest(optimum.priors, independent)
            elif not _are_alike(2 * optimum.misfit / independent, optimum.priors.noise):
                optimum = model.likeliest(optimum.priors, independent, optimum.step)
            if is_new_mesh and hessian.is_dense and found.random:
                optimum = model.best_kinds(optimum, independent)
        likeliest, nuisance = optimum.priors, data.nuisance
        data.allow_for(nuisance, likeliest.noise)
        names = [term.block.name for term in likeliest.smoothings]
        estimates = replace(
            estimates,
            noise=float(likeliest.noise),
            independent=float(independent) if independent < np.inf else 0.0,
            variances=estimates.variances
            | {name: float(nuisance.variances[name]) for name in nuisance.estimated},
            kinds=dict(zip(names, (term.kind for term in likeliest.smoothings), strict=True)),
            weights=dict(zip(names, likeliest.weights.tolist(), strict=True)),
        )
        return estimates, evidence.with_margin(likeliest), hessian


def _add_nuisance(data: DataTerm, estimates: Estimates, noise: float) -> None:
    listed = sources.stated(data, REACTION_STD)
    listed += sources.forces(data, estimates.has_discrepancy, REACTION_STD**2)
    listed += reference_image.sources(data, estimates.common) if estimates.is_near else []
    listed += sources.discrepancy(data, _smooth_modes(data), noise) if estimates.has_discrepancy else []
    nuisance = Nuisance(listed)
    nuisance.variances |= {name: v for name, v in estimates.variances.items() if name in nuisance.estimated}
    data.allow_for(nuisance, noise)


def _are_alike(a: float | None, b: float | None) -> bool:
    return bool(a and b and 1 / _ALIKE < a / b < _ALIKE)
