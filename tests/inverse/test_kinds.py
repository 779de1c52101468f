"""The marginal likelihood that chooses between a smooth and a sharp field."""

import numpy as np
import pytest
from scipy import optimize, stats

import dolfinx_klshell as kl
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.regularization import kinds
from dolfinx_klshell.inverse.regularization.priors import SHARP, SMOOTH, smoothing

NOISE = 0.03


def observed(sheet, truth, seed=0):
    """Both penalties, and a field that is seen directly at its nodes."""
    experiment, mu = sheet.experiment(sheet.data(sheet.ramp), material=12)
    [block] = InverseProblem(experiment, kl.Unknown(mu)).design.blocks
    seen = truth(block.field.grid.nodes.T) + np.random.default_rng(seed).normal(0, NOISE, block.size)
    return [smoothing(block, kind, block.size) for kind in (SMOOTH, SHARP)], seen - seen.mean()


def test_the_deviance_of_a_quadratic_penalty_is_that_of_a_normal_distribution(sheet):
    (smooth, _), seen = observed(sheet, sheet.bump)
    unit, gram = np.eye(len(seen)), (smooth.D.T @ smooth.D).toarray()

    def exact(log_weight):
        covariance = np.linalg.inv(np.exp(log_weight) * gram + unit / len(seen)) + NOISE**2 * unit
        at_the_data = stats.norm(0, NOISE).logpdf(0 * seen).sum()
        return 2 * (at_the_data - stats.multivariate_normal(cov=covariance).logpdf(seen))

    least = optimize.minimize_scalar(exact, bounds=(-10, 10)).fun
    assert kinds.deviance(smooth, seen, unit / NOISE**2, 0 * seen, 50.0) == pytest.approx(least, abs=1)


@pytest.mark.parametrize("kind", [0, 1])
def test_the_deviance_does_not_depend_on_the_first_guess(sheet, kind):
    terms, seen = observed(sheet, lambda x: sheet.bump(x) > 1.5)
    H = np.eye(len(seen)) / NOISE**2
    assert np.ptp([kinds.deviance(terms[kind], seen, H, 0 * seen, guess) for guess in range(100, 169)]) < 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_sharp", [False, True])
def test_a_jump_is_likelier_under_total_variation_and_a_bump_is_not(sheet, is_sharp, seed):
    (smooth, sharp), seen = observed(
        sheet, lambda x: sheet.bump(x) > 1.5 if is_sharp else sheet.bump(x), seed
    )
    H = np.eye(len(seen)) / NOISE**2
    assert kinds.is_likelier(sharp, smooth, seen, H, 0 * seen, 50.0) == is_sharp
