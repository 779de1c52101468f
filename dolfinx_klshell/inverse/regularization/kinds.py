"""Smooth or sharp: under which penalty the data are likelier.

How well the two fits predict the data cannot decide it. They differ most where the data see least, as across
a sheet in tension, and there a curvature penalty that is weak enough for a jump lets the field wander. The
marginal likelihood charges a prior for that freedom.

For total variation it has no closed form. So |d| is bounded by (d²/ξ + ξ)/2, where ξ² is the mean of d²
(Girolami, 2001). The prior's own normalizing constant gets the same bound, whose slack then largely cancels.
"""

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell.inverse.regularization.priors import LEAST_ROUGHNESS, Smoothing, TotalVariation

_DECISIVE = 3.0  # standard deviations of a deviance, by which a rival must win
_SETTLED = 0.3  # a change of the weight, in its own standard deviations
_MOST = 12


def is_likelier(
    rival: Smoothing, term: Smoothing, x: np.ndarray, H: np.ndarray, gradient: np.ndarray, determined: float
) -> bool:
    """Whether the data clearly prefer `rival` to `term`, each at its likeliest weight.

    Args:
        rival: A penalty.
        term: Another on the same field.
        x: The design.
        H: The Hessian of the negative log-likelihood, for that field's variables.
        gradient: Its gradient at `x`.
        determined: About how many directions the data determine.
    """
    new, old = (deviance(penalty, x, H, gradient, determined) for penalty in (rival, term))
    return bool(new < old - _DECISIVE * np.sqrt(2 * determined))


def deviance(term: Smoothing, x: np.ndarray, H: np.ndarray, gradient: np.ndarray, determined: float) -> float:
    """−2 log of the largest marginal likelihood, over the likelihood of `x`."""
    block = term.block
    D, start, y = term.D[:, block.span], term.D @ x - term.offset, x[block.span] - x[block.span].mean()
    # What the penalty leaves free has a standard deviation of about 1.
    vague = np.eye(block.size) / block.size
    area = term.area if isinstance(term, TotalVariation) else None
    d, sizes = start, np.sqrt(start**2 + np.mean(start**2) / 100 + 1e-12)
    weight = np.inf
    for _ in range(_MOST):
        shape = np.ones(len(d)) if area is None else area / sizes
        count = max(determined, 0.0) + 1
        before, weight = weight, count / (shape @ d**2 + LEAST_ROUGHNESS)
        covariance, log_det, variances = _gaussian(H + vague, D, weight * shape)
        step = -covariance @ (gradient + vague @ y + (weight * shape * start) @ D)
        d = start + D @ step
        value = step @ (2 * gradient + H @ step) + np.mean((y + step) ** 2) + weight * shape @ d**2 + log_det
        value += 0.0 if area is None else weight * area @ sizes
        determined = block.size - term.nullity - weight * shape @ variances
        sizes = np.sqrt(d**2 + variances + 1e-12 * sizes**2)
        if abs(np.log(before / weight)) * np.sqrt(count / 2) < _SETTLED:
            break
    return float(value - _normalization(D, area, weight, vague))


def _normalization(D: sparse.csr_array, area: np.ndarray | None, weight: float, vague: np.ndarray) -> float:
    """The same deviance without any data."""
    if area is None:
        return _gaussian(vague, D, np.full(D.shape[0], weight))[1]
    sizes = np.full(len(area), len(vague) / (weight * area.sum()))
    for _ in range(2):
        sizes = np.sqrt(_gaussian(vague, D, weight * area / sizes)[2] + 1e-12 * sizes**2)
    return _gaussian(vague, D, weight * area / sizes)[1] + weight * area @ sizes


def _gaussian(
    H: np.ndarray, D: sparse.csr_array, weights: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The inverse and log-determinant of H + Dᵀ diag(weights) D, and the variances of D y under it."""
    factor = linalg.cho_factor(H + (D.T @ sparse.diags_array(weights) @ D).toarray())
    covariance = linalg.cho_solve(factor, np.eye(len(H)))
    return covariance, 2 * np.log(factor[0].diagonal()).sum(), D.multiply(D @ covariance).sum(axis=1)
