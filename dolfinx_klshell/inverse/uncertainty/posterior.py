"""Error bars and identifiability, from the Gauss-Newton posterior of the design and the nuisance variables.

Its covariance is s² (H + A)⁻¹, with the noise variance s², the data's Hessian H and the priors' A. A strong
penalty makes any field look certain, so what the *data* determine is judged by a second posterior, under a
vague prior that is always the same. Where that one stays wide, it gives the error bar.
"""

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell.inverse.least_squares.hessian import DenseSum, GaussNewton, LowRankSum
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.regularization.priors import Priors

UNDETERMINED = 0.3  # a standard deviation of the design variables: about 30 %, or 30 % of the bounds' range
_NARROWEST = 0.2  # of the bar for even noise: a few small residuals near a node may be chance


class Posterior:
    """The posterior of a design. Collective only with a user's penalty.

    Args:
        design: The unknowns.
        x: Their values.
        hessian: H.
        priors: The priors, with s² as their `noise`.
        nuisance: The nuisance variables of H.
        offset: The joint way to the posterior's optimum, if the fit is not there. It is a part of the error.
        scatter: The covariance of the data's gradient over s², if the noise is uneven and that is not H.

    Attributes:
        std: Each variable's standard deviation.
        mean_std: That of each unknown's mean over the surface, in its own unit.
        determined: Whether the data determine each variable.
        correlation: The correlation (unknowns, unknowns) of those means.
        warnings: What is not determined, in words.
    """

    def __init__(
        self,
        design: Design,
        x: np.ndarray,
        hessian: GaussNewton,
        priors: Priors,
        nuisance: Nuisance,
        offset: np.ndarray | None = None,
        scatter: np.ndarray | None = None,
    ) -> None:
        self._size, self._variance = size, variance = len(x), max(priors.noise, hessian.least_variance)
        self._joint = size + nuisance.size
        offset = np.zeros(self._joint) if offset is None else offset
        self._theta = nuisance.values + offset[size:]
        self.offset = offset = offset[:size]
        vague, precision = variance * hessian.vague_prior, sparse.diags_array(nuisance.precision(variance))

        def under(A: sparse.csr_array) -> DenseSum | LowRankSum:
            return hessian.plus(sparse.csr_array(sparse.block_diag([A, precision])), from_below=True)

        by_data = under(vague + variance * priors.known.hessian(x))
        self._factor = under(priors.hessian(x + offset) + 0.01 * vague)  # just enough to keep it finite

        def solved(b: np.ndarray, factor: DenseSum | LowRankSum) -> np.ndarray:
            return factor.solve(np.pad(b, [(0, nuisance.size), (0, 0)]))

        widest, self._own_std = (np.sqrt(variance * f.variances()[:size]) for f in (by_data, self._factor))
        self.determined, std = widest < UNDETERMINED, self._own_std
        # The means of the variables, and those of the values.
        means = linalg.block_diag(*(block.shares for block in design.blocks)).T
        slopes = means * np.concatenate([b.mean(b.slopes(b.values(x))) for b in design.blocks])[:, None]
        pulls, self._slopes = solved(slopes, self._factor), slopes
        covariance = slopes.T @ pulls[:size]
        mean_variance = covariance.diagonal()
        if scatter is not None:  # the sandwich covariance
            excess = scatter - hessian.matrix
            change = variance * self._factor.solve(self._factor.solve(excess).T).diagonal()[:size]
            std = np.sqrt(np.maximum(std**2 + change, (_NARROWEST * std) ** 2))
            mean_variance = np.maximum(
                mean_variance + np.sum(pulls * (excess @ pulls), axis=0), _NARROWEST**2 * mean_variance
            )
        self.std = np.where(self.determined, std, np.maximum(widest, std))
        self.mean_std, self._biases = np.sqrt(variance * mean_variance), np.empty((0, size))
        self.widen(offset)
        own = np.repeat(np.arange(len(design.blocks)), [block.size for block in design.blocks])
        with_mean = solved(means, self._factor)[:size]
        shared = 2 * with_mean[np.arange(size), own] - np.sum(means * with_mean, axis=0)[own]
        self._shared = variance * shared
        self.correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))

        members = 1.0 * (means > 0)
        spread = np.sqrt(variance / np.einsum("ik,ik->k", members, vague @ members))  # of the means, a priori
        self.warnings = _combinations(design, variance * means.T @ solved(means, by_data)[:size], spread)
        for block in design.blocks:
            if not self.determined[block.span].all():
                self.warnings.append(_region(block, ~self.determined[block.span]))

    @property
    def contrast_std(self) -> np.ndarray:
        """The standard deviation of each variable's difference from its unknown's mean."""
        return np.sqrt(np.maximum(self.std**2 - self._shared, 0.0))

    def widen(self, bias: np.ndarray) -> None:
        """Count a known bias of the variables as a part of their error."""
        self.std, self.mean_std = np.hypot(self.std, bias), np.hypot(self.mean_std, bias @ self._slopes)
        self._biases = np.vstack([self._biases, bias])

    def solve(self, b: np.ndarray) -> np.ndarray:
        """(H + A)⁻¹ b, for joint vectors."""
        return self._factor.solve(b)

    def std_of(self, weights: np.ndarray) -> np.ndarray:
        """The standard deviations of weighted sums (variables, k) of the design."""
        joint = np.pad(weights, [(0, self._joint - self._size), (0, 0)])
        variance = self._variance * np.sum(joint * self.solve(joint), axis=0)
        return np.sqrt(variance + np.sum((self._biases @ weights) ** 2, axis=0))

    def excess_of(self, span: slice) -> float:
        """By how many standard deviations Wald's χ² of some nuisance variables exceeds that of chance."""
        theta = self._theta[span]
        units = np.eye(self._joint, len(theta), -(self._size + span.start))
        chi_square = theta @ np.linalg.solve(self._variance * units.T @ self.solve(units), theta)
        return float((chi_square - len(theta)) / np.sqrt(2 * len(theta)))

    def deviations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random deviations (variables, count) from the optimum."""
        draws = self._factor.samples(count, rng)[: self._size]
        return draws * (np.sqrt(self._variance) * self.std / self._own_std)[:, None]


def _combinations(design: Design, covariance: np.ndarray, spread: np.ndarray) -> list[str]:
    """The changes of several unknowns' means that the data leave about as open as they were."""
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    sentences: list[str] = []
    if len(values) > 1 and values.min() > UNDETERMINED:  # then no combination is determined either
        return sentences
    for direction in (vectors[:, values > UNDETERMINED] * spread[:, None]).T:
        direction = direction / direction[np.flatnonzero(abs(direction) >= 0.999 * abs(direction).max())[0]]
        involved = [(block, d) for block, d in zip(design.blocks, direction, strict=True) if abs(d) > 0.1]
        changes = " while ".join(
            f"{'raising' if d > 0 else 'lowering'} {b.name} by {abs(d):.2g} %"
            + ("" if b.logarithmic else " of its range")
            for b, d in involved
        )
        names = " and ".join(block.name for block, _ in involved)
        if len(involved) > 1:
            sentences.append(
                f"{names} are determined only in combination: {changes} changes nothing that was measured. "
                "Give one of them a known value, or add an experiment that loads the shell in another way."
            )
        elif involved[0][0].size > 1:
            sentences.append(f"The data do not determine the overall level of {names}.")
    return sentences


def _region(block: Block, open_: np.ndarray) -> str:
    remedy = "Its values there come from the start or from the smoothing, not from the data."
    if block.size == 1 or block.field.grid is None:
        return f"The data do not determine {block.name}. Do not rely on its value."
    patch, u = np.divmod((uv := block.field.grid.nodes[open_[block.variable]])[:, 0], 2.0)
    where = f"within u = {u.min():.2g} to {u.max():.2g} and v = {uv[:, 1].min():.2g} to {uv[:, 1].max():.2g}"
    if len(block.surface.patches) > 1:
        where = f"in the patches {', '.join(f'{k:g}' for k in np.unique(patch))}"
    elif min(np.ptp(uv, axis=0)) > 0.9:
        where = "in the places that the report's map hatches"
    return (
        f"The data do not determine {block.name} at {len(uv)} of {len(block.variable)} nodes "
        f"({np.ceil(100 * block.shares[open_].sum() - 1e-9):.0f} % of the surface), {where}. {remedy}"
    )
