"""Error bars and identifiability, from the Gauss-Newton posterior.

The covariance of the design is s² (H + A)⁻¹, with the noise variance s², the data's Hessian H and the
penalties' A. A strong penalty makes any field look certain, so what the *data* determine is judged by a
second posterior, under a vague prior that is always the same. Where that one stays wide, it gives the
error bar.
"""

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell.inverse.least_squares.hessian import Curvature
from dolfinx_klshell.inverse.least_squares.variables import Block, Design
from dolfinx_klshell.inverse.regularization.priors import shares

UNDETERMINED = 0.3  # a standard deviation of the design variables: about 30 %, or 30 % of the bounds' range
_NARROWEST = 0.2  # of the bar for even noise: a few small residuals near a node may be chance


class Posterior:
    """The posterior of a design. Not collective.

    Args:
        design: The unknowns.
        curvature: H.
        A: The prior's Hessian.
        variance: s².
        offset: The way to the posterior's optimum, if the design is not there. It is a part of the error.
        scatter: The covariance of the data's gradient over s², if the noise is uneven and that is not H.

    Attributes:
        std: Each variable's standard deviation.
        determined: Whether the data determine it.
        correlation: The correlation (unknowns, unknowns) of the unknowns' means over the surface.
        warnings: What is not determined, in words.
    """

    def __init__(
        self,
        design: Design,
        curvature: Curvature,
        A: sparse.csr_array,
        variance: float,
        offset: np.ndarray | None = None,
        scatter: np.ndarray | None = None,
    ) -> None:
        self._variance = variance = max(variance, curvature.least_variance)
        vague = variance * curvature.vague_prior
        by_data = curvature.plus(vague)
        self._factor = curvature.plus(A + 0.01 * vague)  # just enough to keep it finite
        widest, self._own_std = (np.sqrt(variance * f.variances()) for f in (by_data, self._factor))
        self.determined = widest < UNDETERMINED
        std = self._own_std
        if scatter is not None:
            change = variance * self.solve(self.solve(scatter - curvature.matrix).T).diagonal()
            std = np.sqrt(np.maximum(std**2 + change, (_NARROWEST * std) ** 2))
        self.std = np.where(self.determined, std, np.maximum(widest, std))
        if offset is not None:
            self.std = np.hypot(self.std, offset)

        area = [shares(block) for block in design.blocks]
        means = linalg.block_diag(*area).T
        covariance = means.T @ self._factor.solve(means)
        self.correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))

        members = 1.0 * (means > 0)
        spread = np.sqrt(variance / np.einsum("ik,ik->k", members, vague @ members))  # of the means, a priori
        self.warnings = _combinations(design, variance * means.T @ by_data.solve(means), spread)
        for block, share in zip(design.blocks, area, strict=True):
            if not self.determined[block.span].all():
                self.warnings.append(_region(block, share, ~self.determined[block.span]))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """(H + A)⁻¹ b."""
        return self._factor.solve(b)

    def deviations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random deviations (variables, count) from the optimum."""
        return (
            self._factor.samples(count, rng) * (np.sqrt(self._variance) * self.std / self._own_std)[:, None]
        )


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


def _region(block: Block, share: np.ndarray, open_: np.ndarray) -> str:
    remedy = "Its values there come from the start or from the smoothing, not from the data."
    if block.size == 1 or block.field.grid is None:
        return f"The data do not determine {block.name}. Do not rely on its value."
    patch, u = np.divmod((uv := block.field.grid.nodes[open_[block.variable]])[:, 0], 2.0)
    where = f"within u = {u.min():.2g} to {u.max():.2g} and v = {uv[:, 1].min():.2g} to {uv[:, 1].max():.2g}"
    if len(block.surface.patches) > 1:
        where = f"in the patches {', '.join(f'{k:g}' for k in np.unique(patch))}"
    return (
        f"The data do not determine {block.name} at {len(uv)} of {len(block.variable)} nodes "
        f"({np.ceil(100 * share[open_].sum() - 1e-9):.0f} % of the surface), {where}. {remedy}"
    )
