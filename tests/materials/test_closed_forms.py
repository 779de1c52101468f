"""The built-in laws against closed forms, at one material point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_klshell import materials as m

STRETCHES = np.array([1.05, 7 ** (1 / 6), 2.0, 3.5])  # a neo-Hookean balloon peaks at the second


def biaxial(l1, l2):
    strain = np.zeros((np.size(l1), 6))
    strain[:, 0], strain[:, 1] = (l1**2 - 1) / 2, (l2**2 - 1) / 2
    return strain


def tensor(x):
    return np.array([[x[0], x[2] / 2], [x[2] / 2, x[1]]])


def components(X):
    return [X[0, 0], X[1, 1], X[0, 1]]


def tube_pressure(respond, law, R, stretch, axial):
    """From virtual work per reference area: p λ λz R δλ = τ₁₁ λ δλ + M₁₁ B₁₁ δλ, with B₁₁ = −1/R."""
    strain = biaxial(stretch, axial)
    strain[:, 3] = -(stretch - 1) / R
    stress = respond(law, strain, [-1 / R, 0, 0])[0]
    return (stress[:, 0] * stretch - stress[:, 3] / R) / (stretch * axial * R)


@pytest.mark.parametrize("nu", [-0.3, 0.3, 0.5])
def test_koiter_inverts_the_compliance(nu, respond, state):
    E, T = 210.0, 0.2
    compliance = np.array([[1, -nu, 0], [-nu, 1, 0], [0, 0, 2 * (1 + nu)]]) / E
    stress = respond(m.Koiter(E=E, T=T, nu=nu), *state)[0]
    assert_allclose(stress[:, :3] / T @ compliance, state[0][:, :3])
    assert_allclose(stress[:, 3:] * 12 / T**3 @ compliance, state[0][:, 3:])


def test_canham_is_the_tensor_formula(respond, state):
    mu, c = 2.0, 0.3
    for strain, stress in zip(state[0], respond(m.NeoHookeCanham(mu=mu, c=c), state[0])[0], strict=True):
        a_inv = np.linalg.inv(np.eye(2) + 2 * tensor(strain[:3]))
        J = np.linalg.det(a_inv) ** -0.5
        tau, M = mu * (np.eye(2) - a_inv / J**2), c * J * a_inv @ tensor(strain[3:]) @ a_inv
        assert_allclose(stress, components(tau) + components(M))


def test_canham_keeps_its_digits_at_small_strain(respond, state):
    strain = 1e-13 * state[0]
    linear = respond(m.Koiter(E=3.0, T=1.0, nu=0.5), strain)[0]
    assert_allclose(respond(m.NeoHookeCanham(mu=1.0, c=1.0), strain)[0][:, :3], linear[:, :3], rtol=1e-10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: m.NeoHooke(mu=2.0, T=0.1),
        lambda: m.MooneyRivlin(c1=0.7, c2=0.3, T=0.1),
        lambda: m.Ogden(mu=2.0, alpha=9.0, T=0.1),
    ],
)
def test_solids_start_as_koiter(make, respond):
    expected = respond(m.Koiter(E=6.0, T=0.1, nu=0.5), np.zeros(6))[1]
    assert_allclose(respond(make(), np.zeros(6))[1], expected, atol=1e-14)


@pytest.mark.parametrize("c2", [0.0, 0.2])
def test_thin_sphere(c2, respond):
    c1, R, T, stretch = 1.5, 2.0, 1e-3, STRETCHES
    strain = biaxial(stretch, stretch)
    strain[:, 3] = strain[:, 4] = -(stretch - 1) / R
    stress = respond(m.MooneyRivlin(c1=c1, c2=c2, T=T), strain, [-1 / R, -1 / R, 0])[0]
    p = 2 * (stress[:, 0] * stretch - stress[:, 3] / R) / (stretch**2 * R)
    assert_allclose(p, 4 * T / R * (1 / stretch - stretch**-7) * (c1 + c2 * stretch**2), rtol=1e-6)


@pytest.mark.parametrize("axial", [1.0, 1.4])
def test_thin_tube(axial, respond):
    c1, c2, R, T = 1.5, 0.2, 2.0, 1e-3
    p = tube_pressure(respond, m.MooneyRivlin(c1=c1, c2=c2, T=T), R, STRETCHES, axial)
    expected = 2 * T / (R * axial) * (1 - STRETCHES**-4 * axial**-2) * (c1 + c2 * axial**2)
    assert_allclose(p, expected, rtol=1e-6)


def test_thick_tube_is_the_exact_solution(respond):
    """With T = R/5 the curved reference and the thinning both matter: the thin formula is up to 1.6 % off."""
    mu, R, T = 2.0, 1.0, 0.2
    inner, outer = (np.sqrt(1 + (STRETCHES**2 - 1) * R**2 / r**2) for r in (R - T / 2, R + T / 2))
    expected = mu * (np.log(inner / outer) + (outer**-2 - inner**-2) / 2)
    assert_allclose(tube_pressure(respond, m.NeoHooke(mu=mu, T=T), R, STRETCHES, 1.0), expected, rtol=2e-6)


def test_layers_beyond_the_centre_of_curvature_are_inadmissible(respond):
    assert np.isnan(respond(m.NeoHooke(mu=1.0, T=3.0), np.zeros(6), [1.0, 1.0, 0.0])[0]).all()


def test_ogden_in_principal_stretches(respond):
    mu, alpha, T, l1, l2 = 2.0, 4.5, 0.1, STRETCHES, 1.05
    cauchy = 2 * mu / alpha * (l1**alpha - (l1 * l2) ** -alpha)
    assert_allclose(respond(m.Ogden(mu=mu, alpha=alpha, T=T), biaxial(l1, l2))[0][:, 0], T * cauchy / l1**2)


@pytest.mark.parametrize("stretch", [1.0, 1.7])
def test_two_ogden_terms_are_mooney_rivlin_through_equal_stretches(stretch, respond):
    spread = np.concatenate([[0.0], np.logspace(-17, -1, 65)])
    strain = biaxial(np.full(66, stretch), stretch) + np.outer(spread, [1, -0.5, 0.7, 0, 0, 0])
    second = m.Ogden(mu=0.6, alpha=-2.0, T=0.3).renamed(mu="mu2", alpha="alpha2")
    ogden = respond(m.Ogden(mu=2.0, alpha=2.0, T=0.3) + second, strain)
    expected = respond(m.MooneyRivlin(c1=1.0, c2=0.3, T=0.3), strain)
    assert_allclose(ogden[0], expected[0], rtol=0, atol=1e-13)
    assert_allclose(ogden[1], expected[1], rtol=0, atol=1e-11)


@pytest.mark.parametrize("mirror", [0.0, 1.0])
def test_fibres_against_their_cauchy_stress(mirror, respond):
    mu, k1, k2, kappa, angle, T = 7.64, 996.6, 524.6, 0.226, 49.98, 0.4
    law = m.GasserOgdenHolzapfel(mu=mu, k1=k1, k2=k2, kappa=kappa, angle=angle, mirror=mirror, T=T)
    loaded = set()
    for shear in (-0.2, 0.0, 0.1):
        F = np.array([[1.04, shear, 0], [0, 1.02, 0], [0, 0, 1 / (1.04 * 1.02)]])
        sigma = mu * F @ F.T
        for theta, weight in ((np.radians(angle), 1.0), (-np.radians(angle), mirror)):
            fibre = F @ [np.cos(theta), np.sin(theta), 0]
            h = kappa * F @ F.T + (1 - 3 * kappa) * np.outer(fibre, fibre)
            E = max(np.trace(h) - 1, 0)
            sigma += weight * 2 * k1 * E * np.exp(k2 * E**2) * h
            loaded.add(E > 0)
        S = np.linalg.inv(F) @ (sigma - sigma[2, 2] * np.eye(3)) @ np.linalg.inv(F).T
        strain = [*(components((F.T @ F - np.eye(3)) / 2) * np.array([1, 1, 2])), 0, 0, 0]
        assert_allclose(respond(law, strain)[0][0, :3], T * np.array(components(S)), atol=1e-11)
    assert loaded == {True, False}


def test_overflowing_fibres_do_not_raise(respond):
    law = m.GasserOgdenHolzapfel(mu=1.0, k1=1.0, k2=500.0, angle=0.0, T=0.1)
    assert not np.isfinite(respond(law, biaxial(3.0, 1.0))[0]).all()


def test_prestretch_is_a_change_of_reference(respond, state):
    """Cauchy's stress and moment do not depend on which configuration is called the reference."""
    mu, c, Lambda = 2.0, 0.3, np.diag([1.4, 0.9])
    stresses = respond(m.NeoHookeCanham(mu=mu, c=c).prestretched(1.4, 0.9), state[0])[0]
    for strain, stress in zip(state[0], stresses, strict=True):
        F = np.linalg.cholesky(np.eye(2) + 2 * tensor(strain[:3])).T  # from the mounted sheet
        J, J_total = np.linalg.det(F), np.linalg.det(F @ Lambda)
        sigma = mu / J_total * (F @ Lambda**2 @ F.T - np.eye(2) / J_total**2)
        moment = c * np.linalg.inv(F).T @ tensor(strain[3:]) @ np.linalg.inv(F)
        assert_allclose(F @ tensor(stress[:3] * [1, 1, 2]) @ F.T / J, sigma)
        assert_allclose(F @ tensor(stress[3:] * [1, 1, 2]) @ F.T / J, moment)


def test_prestretched_sphere_is_under_tension_alone(respond):
    stress = respond(m.NeoHooke(mu=2.0, T=1e-3).prestretched(1.3), np.zeros(6), [-1.0, -1.0, 0.0])[0]
    assert_allclose(stress[0], 2e-3 * (1 - 1.3**-6) * np.array([1, 1, 0, 0, 0, 0]), rtol=1e-5, atol=1e-9)


def test_parts_are_taken_from_their_laws(respond, state):
    canham, koiter = m.NeoHookeCanham(mu=0.6, c=1.0), m.Koiter(E=2.0, T=0.3, nu=0.3)
    expected = np.hstack([respond(canham, state[0])[0][:, :3], respond(koiter, *state)[0][:, 3:]])
    for membrane in (canham.membrane(), m.NeoHooke(mu=2.0, T=0.3).membrane()):
        law = membrane + koiter.bending()
        assert not law.requires_flat
        assert_allclose(respond(law, *state)[0], expected)
    assert (koiter.membrane() + canham.bending()).requires_flat
