"""What a user must know about a result, in sentences. Identifiability is in `posterior.py`."""

import itertools
from collections.abc import Iterator

import numpy as np

from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.least_squares.variables import Design
from dolfinx_klshell.inverse.noise import sources
from dolfinx_klshell.inverse.noise.correlation import Noise
from dolfinx_klshell.inverse.noise.sampling import Border
from dolfinx_klshell.inverse.optimization.tuning import MESH_ERROR
from dolfinx_klshell.inverse.result import Estimate
from dolfinx_klshell.inverse.uncertainty.assessment import Assessment
from dolfinx_klshell.inverse.uncertainty.posterior import Posterior

_NEGLIGIBLE = 2e-5  # of the displacement: what the optimizer's own tolerance leaves
_UNEXPLAINED = 0.5  # of the displacement
_MISSED_FORCE, _WRONG_FORCE = 0.03, 0.25  # of the reactions
_FEWEST_SPARE = 3  # values from which to estimate the noise
_LAW_SHARE = 0.25  # of a pattern; nine modes that have nothing to do with it explain less
_LONG_WAVES = 10.0  # their variance over the shorter ones': correlated noise has about 1
_UNIFORM_SHARE = 0.9  # of the surface
_BEYOND_CHANCE = 4.0  # standard deviations


def of_fit(data: DataTerm, assessment: Assessment, misfit: float) -> list[str]:
    """On the residuals without nuisance variables, which are `misfit` of the displacement. Collective."""
    sentences, noise = [], assessment.noise
    if misfit > _UNEXPLAINED:
        sentences.append(
            f"The fitted shell misses the measurement by {100 * misfit:.0f} % of the displacement. "
            "Unless the noise is that large, do not rely on the result: check the units, the signs of the "
            "loads, the rigid motion, and whether the start is of the right order of magnitude."
        )
    sentences += _of_reactions(data)
    if noise.spare < _FEWEST_SPARE:
        sentences.append(
            "There are so few measured values that the fit can match nearly all of them, errors included. "
            "The noise cannot be estimated, and the error bars do not hold. Measure more points."
        )
    if misfit <= _NEGLIGIBLE:
        return sentences
    pattern = (
        f"The residuals, {100 * misfit:.3g} % of the displacement, have a large-scale pattern that noise "
        "does not explain: parts of the surface disagree with the model."
    )
    experiments = range(len(data.problem.experiments))
    is_absorbed = any(_has_long_waves(assessment, k) for k in experiments)
    if is_absorbed or noise.is_structured:
        share, k = max(
            (_explained_by_another_law(data, k, misfit, noise) if misfit > MESH_ERROR else 0.0, k)
            for k in experiments
        )
        cause = (
            f"{'The' if share > 0.5 else 'One'} likely cause is the law "
            f"'{data.problem.experiments[k].problem.law.name}': other proportions between its stresses would "
            f"explain {100 * share:.0f} % of it. Try others with klshell compare."
            if share > _LAW_SHARE
            else "Check the law, the supports, the loads and both meshes."
        )
        bars = (
            "The fit and its error bars allow for a small error of the model. A larger one still distorts "
            "the values, so compare them under another law."
            if is_absorbed
            else f"The error bars are widened {np.sqrt(noise.inflation):.1f} times, and may still be too "
            "narrow."
        )
        sentences.append(f"{pattern} {cause} {bars}")
    elif noise.inflation > 2:
        sentences.append(
            "The residuals are correlated between neighbouring points, as from overlapping DIC subsets or a "
            f"coarse mesh. The error bars are widened {np.sqrt(noise.inflation):.1f} times for that."
        )
    return sentences


def _explained_by_another_law(data: DataTerm, experiment: int, misfit: float, noise: Noise) -> float:
    """The share of the pattern's square that a change of one experiment's law would take away."""
    data.allow_for(Nuisance([sources.other_law(data, experiment)]), misfit**2)
    rest = 2 * data.compare()
    data.allow_for(Nuisance(), 0.0)
    data.compare()
    white = noise.relative**2 - noise.smooth**2
    return min((misfit**2 - rest) / max(misfit**2 - white, 0.1 * misfit**2), 1.0)


def _has_long_waves(assessment: Assessment, experiment: int) -> bool:
    """Whether the discrepancy still grows toward the longest waves, where correlated noise levels off."""
    nuisance, (*long, short) = assessment.nuisance, (f"band {band} {experiment}" for band in range(3))
    level = _LONG_WAVES * (nuisance.variances.get(short, 0.0) + assessment.noise.effective)
    # The field can mimic long waves, so chance alone may give them a large variance.
    return any(
        nuisance.variances.get(name, 0.0) > level
        and assessment.posterior.excess_of(nuisance.spans[name]) > _BEYOND_CHANCE
        for name in long
    )


def _of_reactions(data: DataTerm) -> Iterator[str]:
    problem = data.problem
    if not data.reaction_norm:
        return
    excess = data.groups.collect(
        lambda job: (
            data.cases[job].observation[data.cases[job].model.size :] - data.cases[job].measured_reactions
        )
    )
    if (missed := np.linalg.norm(np.concatenate(excess)) / np.sqrt(data.reaction_norm)) > _MISSED_FORCE:
        worst = problem.jobs[np.argmax([np.linalg.norm(part) for part in excess])].measurement
        yield (
            f"The fitted shell misses the measured reactions by {100 * missed:.0f} %, most in {worst.name}. "
            + (
                "Check their units and signs: each is the force of the support on the shell."
                if missed > _WRONG_FORCE
                else "The law does not follow the force from level to level, so the moduli are a "
                "compromise between them."
            )
        )
    for edge, other in dict.fromkeys(
        itertools.chain(*data.groups.collect(lambda job: _cut_beside(data, job)))
    ):
        yield (
            f"The reaction on {edge} is unlikely to be the measured force. That edge and {other}, which "
            "meets it, both follow the measurement, as cuts through a larger specimen do. Part of a load "
            "cell's force then passes beside the window, and the moduli come out too large by that share. "
            f"Let the surface span the specimen's whole width and leave {other} free, or give the force that "
            f"crosses {edge} alone."
        )


def _cut_beside(data: DataTerm, job: int) -> list[tuple[str, str]]:
    """The edges with a measured reaction that meet a cut edge without one, each with such an edge."""
    case = data.cases[job]
    space, loaded = case.model.space, case.measurement.reactions
    cuts, pairs = [edge for _, edges in case.measured_edges for edge in edges], []
    for name in loaded if cuts else ():
        own = space.surface.edge_names(name)
        others = Border.of(space, rest := [edge for edge in cuts if edge not in own])
        if rest and set(own) <= set(cuts):
            distance, nearest = others.nearest(Border.of(space, own).x)
            if distance.min() <= others.gap:
                pairs.append((name, rest[others.edge[nearest[distance.argmin()]]]))
    return pairs


def of_estimates(parameters: dict[str, Estimate]) -> list[str]:
    """On bounds and on the analysis mesh."""
    sentences = []
    for name, estimate in parameters.items():
        if (held := estimate.at_bound).any():
            where = (
                f"{estimate.mean:g}" if np.ptp(estimate.values) == 0 else f"{held.sum()} of {len(held)} nodes"
            )
            sentences.append(
                f"{name} is held by its bounds at {where}. Widen them if the law allows it, or look for a "
                "fault in the model."
            )
        if (bias := estimate.mesh_bias) is not None:
            relative = abs(bias) / np.maximum(
                abs(estimate.values), 1e-2 * np.nan_to_num(np.ptp(estimate.bounds), posinf=0.0)
            )
            if (biased := (abs(bias) > estimate.std) & (relative > 1e-3)).any():
                u, v = estimate.uv[np.argmax(relative * biased)]
                sentences.append(
                    f"The analysis mesh biases {name} beyond its error bars at {biased.sum()} of "
                    f"{len(biased)} nodes, most at (u, v) = ({u:.3g}, {v:.3g}), by "
                    f"{100 * relative[biased].max():.2g} %. Refine it."
                )
    return sentences


def notes(
    design: Design,
    parameters: dict[str, Estimate],
    posterior: Posterior,
    misfit: float,
    uniform_misfit: float | None,
) -> Iterator[str]:
    """What the fields show beyond a uniform material, and their regions."""
    if uniform_misfit is not None:
        yield (
            f"The fit leaves {100 * misfit:.2g} % of the displacement unexplained. With the same allowance "
            f"for errors, the best uniform material leaves {100 * uniform_misfit:.2g} %, to first order."
        )
    for block in (block for block in design.blocks if block.size > 1):
        for item in parameters[block.name].regions:
            yield (
                f"{block.name} in {'region' if block.region_names else 'segment'} {item.name}, on "
                f"{100 * item.share:.0f} % of the surface: {item.value:.4g} ± {item.std:.2g}."
            )
        values = block.mean(parameters[block.name].values)
        order = np.argsort(values)
        median = values[order][np.searchsorted(np.cumsum(block.shares[order]), 0.5)]
        away = abs(block.scaled(values) - block.scaled(median))
        share = block.shares @ (away <= 2 * posterior.std[block.span])
        # An error of the overall level widens the bars, but hides no pattern.
        spots = block.shares @ (away > _BEYOND_CHANCE * posterior.contrast_std[block.span])
        if min(share, 1 - spots) >= _UNIFORM_SHARE:
            but = f", except on {100 * spots:.1g} % of the surface" if spots > 1e-3 else ""
            yield (
                f"No variation of {block.name} is shown{but}. The uniform value {median:.4g} lies within two "
                f"standard deviations on {100 * share:.0f} % of the surface."
            )
