"""Regularization weights from the data, by the largest marginal likelihood of the linearized problem.

With the noise variance s², a penalty R of weight λ is the prior exp(−λ R / s²). At the best λ the fitted
field is as rough as that prior expects of the γ directions which the data determine (MacKay, 1992):

    λ x·∇R(x) = s² γ.

That is solved by iteration, for all fields together.

Real fields are smoother than the draws of a curvature prior, so its most likely weight leaves noise in them.
The fit therefore uses a multiple, `MARGIN`, and only the error bars and the estimate of the noise use the
weight itself. The pattern that the extra smoothing leaves in the residuals must not pass for correlated
noise, which would call for more smoothing still.
"""

import copy

import numpy as np

from dolfinx_klshell.inverse.least_squares.hessian import Curvature
from dolfinx_klshell.inverse.regularization.priors import Penalties

# As if one direction with about 1 % of variation had been seen. A field that looks uniform would
# otherwise get an infinite weight, and error bars that allow it no variation at all.
_LEAST_ROUGHNESS = 1e-3
# About the factor with the smallest worst loss, from smooth fields to rough ones: see demos/margin.py.
MARGIN = 6.0


def _margins(penalties: Penalties) -> np.ndarray:
    """For each penalty, the weight in use over the most likely one."""
    return np.array([MARGIN if t.block.unknown.penalty == "curvature" else 1.0 for t in penalties.smoothings])


def without_margin(
    penalties: Penalties, curvature: Curvature, x: np.ndarray
) -> tuple[Penalties, np.ndarray | None]:
    """The penalties at their most likely weights, and how far that moves the optimum `x`, if at all."""
    likeliest = copy.copy(penalties)
    likeliest.weights = penalties.weights / _margins(penalties)
    if np.array_equal(likeliest.weights, penalties.weights):
        return likeliest, None
    released = penalties.evaluate(x)[1] - likeliest.evaluate(x)[1]
    return likeliest, curvature.plus(likeliest.hessian(x)).solve(released)


def choose_weights(
    penalties: Penalties, curvature: Curvature, x: np.ndarray, gradient: np.ndarray, variance: float
) -> float:
    """Set the weights, and return the number of directions that the data then determine.

    Args:
        penalties: Their present weights are the start.
        curvature: The data's Hessian.
        x: The design.
        gradient: The data's gradient there.
        variance: s².
    """
    terms = penalties.smoothings
    balance = np.array([curvature.diagonal[t.block.span].sum() / t.hessian(x).trace() for t in terms])
    least = 1e-18 * balance + np.finfo(float).tiny
    penalties.weights = np.where(
        penalties.weights > 0, penalties.weights / _margins(penalties), 1e-3 * balance + least
    )
    y, before = x, np.zeros(len(terms))
    for _ in range(40):
        posterior = curvature.plus(penalties.hessian(y))
        y = y - posterior.solve(gradient + curvature.roughly_times(y - x) + penalties.evaluate(y)[1])
        resolution = posterior.resolution()
        determined = np.array([max(resolution[t.block.span].sum() - t.nullity, 0) for t in terms])
        roughness = np.array([t.roughness(y) for t in terms])
        wanted = np.maximum(variance * (determined + 1) / (roughness + _LEAST_ROUGHNESS), least)
        change = np.log(wanted / penalties.weights)
        # The plain iteration creeps, so go twice as far while the direction holds.
        penalties.weights = penalties.weights * np.exp(
            change * np.where((change * before > 0) & (abs(change) < 1), 2, 1)
        )
        if abs(before := change).max(initial=0.0) < 0.01:
            break
    penalties.weights = penalties.weights * _margins(penalties)
    return float(resolution.sum())
