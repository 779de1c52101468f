import numpy as np
import pytest
import ufl
from scipy.interpolate import RegularGridInterpolator

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.inverse.regularization.differences import Differences


def grid(n, graded=False, piecewise_constant=False):
    line = np.linspace(0, 1, n + 1) ** (1.3 if graded else 1)
    return MaterialGrid(((line, line),), piecewise_constant)


@pytest.mark.parametrize("size", [1e-3, 50.0])
@pytest.mark.parametrize("mesh", [grid(40), grid(60, graded=True), grid(80, piecewise_constant=True)])
def test_penalties_are_integrals_whatever_the_mesh_and_the_units(mesh, size):
    operators = Differences(mesh, kl.rectangle(2 * size, size), True)
    y = np.prod(np.sin(np.pi * mesh.nodes), axis=1)
    k2 = np.pi**2 * (1 / 2 + 2)  # the squared wave number, on an area of 1
    assert operators.area @ y**2 == pytest.approx(1 / 4, rel=0.01)
    assert np.sum((operators.gradient() @ y) ** 2) == pytest.approx(k2 / 4, rel=0.03)
    assert np.sum((operators.curvature() @ y) ** 2) == pytest.approx(k2**2 / 4, rel=0.03)


@pytest.mark.parametrize("piecewise_constant", [False, True])
def test_a_seam_is_like_any_other_line(piecewise_constant):
    tube, mesh = kl.tube(1.0, 2.0), grid(32, piecewise_constant=piecewise_constant)
    x, D = tube.evaluate(mesh.nodes), Differences(mesh, tube, True).curvature()
    on_seam, opposite = (np.sum((D @ np.exp(8 * (side * x[:, 0] - 1))) ** 2) for side in (1, -1))
    assert on_seam == pytest.approx(opposite, rel=0.05)


def fitted(sheet, truth, weight, material=12, noise=0.04, **unknown):
    noisy = kl.virtual.add_noise([sheet.data(truth)], relative=noise)
    experiment, mu = sheet.experiment(noisy, material=material)
    result = kl.identify(experiment, kl.Unknown(mu, (0.1, 5), **unknown), regularization=weight)
    assert result.converged
    return result.parameters["mu"]


@pytest.mark.parallel
def test_auto_cures_overfitting(sheet):
    errors = [
        kl.virtual.errors(fitted(sheet, sheet.bump, weight, noise=0.01), sheet.bump)[1]
        for weight in ("auto", "none")
    ]
    assert errors[0] < 0.02 and errors[0] < errors[1] / 3


@pytest.mark.parallel
def test_auto_does_not_take_its_own_smoothing_for_correlated_noise(sheet):
    lines = np.linspace(0, 1, 7)
    values = np.exp(np.random.default_rng(3).normal(0, 0.2, (7, 7)))

    def rough(x):
        return RegularGridInterpolator((lines, lines), values)(x[:2].T.clip(0, 1))

    noisy = kl.virtual.add_noise([sheet.data(rough, 64)], relative=0.035)
    experiment, mu = sheet.experiment(noisy, 24, 6)
    result = kl.identify(experiment, kl.Unknown(mu, (0.1, 5)))
    assert not result.warnings
    assert kl.virtual.errors(result.parameters["mu"], rough)[1] < 0.025


def test_auto_leaves_clean_data_alone(sheet):
    auto, none = (
        kl.virtual.errors(fitted(sheet, sheet.bump, w, 6, 0.0), sheet.bump)[1] for w in ("auto", "none")
    )
    assert auto <= 1.1 * none


def test_total_variation_keeps_a_jump_better_than_curvature(sheet):
    def step(x):
        return np.interp(x[0], [0.5, 7 / 12], [1, 2])

    errors = {
        penalty: kl.virtual.errors(fitted(sheet, step, "auto", noise=0.02, penalty=penalty), step)[1]
        for penalty in ("total-variation", "gradient", "curvature")
    }
    assert errors["total-variation"] < 0.8 * min(errors["gradient"], errors["curvature"])


def test_a_heavy_prior_wins(sheet):
    estimate = fitted(sheet, sheet.bump, {"mu": 1e4}, 3, penalty="prior", prior=sheet.ramp)
    assert kl.virtual.errors(estimate, sheet.ramp)[0] < 1e-3


@pytest.mark.parallel
def test_a_ufl_functional_acts_like_the_built_in_penalty(sheet):
    built_in = fitted(sheet, sheet.bump, 1e-4, 4, penalty="prior", prior=1.2)
    experiment, mu = sheet.experiment(kl.virtual.add_noise([sheet.data(sheet.bump)], relative=0.04))
    at_nodes = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    functional = 0.5e-4 * ufl.ln(mu / 1.2) ** 2 * at_nodes
    result = kl.identify(experiment, kl.Unknown(mu, (0.1, 5)), regularization="none", penalties=[functional])
    assert result.parameters["mu"].values == pytest.approx(built_in.values, rel=1e-4)
