"""Compressible solids, plane strain and orthotropy against closed forms and a separate minimization."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from dolfinx_klshell import InputError
from dolfinx_klshell import materials as m


def biaxial(l1, l2):
    return [(l1**2 - 1) / 2, (l2**2 - 1) / 2, 0, 0, 0, 0]


def slope(W, stretches, i):
    """∂W/∂λᵢ by a complex step."""
    return W(np.array(stretches) + 1e-30j * np.eye(3)[i]).imag / 1e-30


def neo_hooke(mu, nu):
    def W(stretches):
        v = np.log(stretches.prod())
        return mu / 2 * (stretches @ stretches - 3) - mu * v + mu * nu / (1 - 2 * nu) * v**2

    return W


def ogden(mu, alpha, nu):
    def W(stretches):
        J, bulk = stretches.prod(), 2 * mu * (1 + nu) / (3 * (1 - 2 * nu))
        return (
            2 * mu / alpha**2 * (((stretches / J ** (1 / 3)) ** alpha).sum() - 3) + bulk / 2 * np.log(J) ** 2
        )

    return W


SOLIDS = {
    "neo-hooke": (m.NeoHooke, neo_hooke, {"mu": 2.0}),
    "ogden": (m.Ogden, ogden, {"mu": 2.0, "alpha": 3.5}),
}
every_solid = pytest.mark.parametrize(("law", "energy", "parameters"), SOLIDS.values(), ids=SOLIDS)


@every_solid
@pytest.mark.parametrize("nu", [0.0, 0.3, 0.499])
@pytest.mark.parametrize(("l1", "l2"), [(1.3, 0.9), (1.6, 1.6), (0.8, 0.7)])
def test_plane_stress(law, energy, parameters, nu, l1, l2, respond):
    W = energy(nu=nu, **parameters)
    l3 = brentq(lambda l3: slope(W, [l1, l2, l3], 2), 0.2, 3.0, xtol=1e-15)
    expected = [slope(W, [l1, l2, l3], i) / stretch for i, stretch in enumerate([l1, l2])]
    stress = respond(m.compressible(law)(nu=nu, T=0.1, **parameters), biaxial(l1, l2))[0]
    assert_allclose(stress[0, :2], 0.1 * np.array(expected), rtol=1e-9)


@every_solid
@pytest.mark.parametrize("nu", [-0.3, 0.0, 0.42])
def test_small_strains_give_koiter(law, energy, parameters, nu, respond):
    expected = respond(m.Koiter(E=4 * (1 + nu), T=0.1, nu=nu), np.zeros(6))[1]
    found = respond(m.compressible(law)(nu=nu, T=0.1, **parameters), np.zeros(6))[1]
    assert_allclose(found, expected, atol=1e-13)


@every_solid
def test_one_half_is_the_incompressible_solid(law, energy, parameters, respond, state):
    limit = m.compressible(law)(nu=0.5, T=0.3, **parameters)
    for found, expected in zip(
        respond(limit, *state), respond(law(T=0.3, **parameters), *state), strict=True
    ):
        assert_allclose(found, expected, atol=1e-11)
    for nu in (0.5, 0.3, 0.0):
        assert min(m.check_law(limit.with_parameters(nu=nu)).values()) > 1.95


def test_a_users_volumetric_term(respond):
    @m.compressible_energy
    def Foam(layer, mu, K):
        return mu / 2 * (layer.isochoric.I1 - 3) + K / 4 * (layer.J**2 - 1 - 2 * sp.log(layer.J))

    mu, K = 2.0, 3.0
    koiter = m.Koiter(E=9 * K * mu / (3 * K + mu), nu=(3 * K - 2 * mu) / (6 * K + 2 * mu), T=0.1)
    assert_allclose(
        respond(Foam(mu=mu, K=K, T=0.1), np.zeros(6))[1], respond(koiter, np.zeros(6))[1], atol=1e-13
    )


def test_plane_strain(respond, state):
    mu, nu, T = 2.0, 0.3, 0.1
    solid = m.find_law("plane-strain-neo-hooke")(mu=mu, nu=nu, T=T)
    expected = [T * slope(neo_hooke(mu, nu), [1.3, 0.9, 1], i) / x for i, x in enumerate([1.3, 0.9])]
    assert_allclose(respond(solid, biaxial(1.3, 0.9))[0][0, :2], expected)

    E = 2 * mu * (1 + nu)
    linear = m.find_law("plane-strain-koiter")(E=E, nu=nu, T=T)
    assert_allclose(respond(linear, np.zeros(6))[1], respond(solid, np.zeros(6))[1], atol=1e-13)
    with pytest.raises(InputError, match=r"≤ 0\.499"):
        solid.check_range("nu", 0.5, 0.5)


def test_orthotropy_inverts_the_turned_compliance(respond, state):
    E1, E2, G, nu, T, angle = 140.0, 10.0, 5.0, 0.3, 0.2, 25.0
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    to_axes = np.array(
        [[c * c, s * s, 2 * c * s], [s * s, c * c, -2 * c * s], [-c * s, c * s, c * c - s * s]]
    )
    compliance = to_axes.T @ [[1 / E1, -nu / E1, 0], [-nu / E1, 1 / E2, 0], [0, 0, 1 / G]] @ to_axes
    law = m.OrthotropicKoiter(E1=E1, E2=E2, G12=G, nu12=nu, T=T, angle=angle)
    stress = respond(law, *state)[0]
    assert_allclose(stress[:, :3] / T @ compliance, state[0][:, :3])
    assert_allclose(stress[:, 3:] * 12 / T**3 @ compliance, state[0][:, 3:])
    assert min(m.check_law(law).values()) > 1.95
    assert np.isnan(respond(law.with_parameters(nu12=4.0), *state)[0]).all()


@pytest.mark.parametrize(
    ("make", "W1"),
    [
        (lambda: m.Yeoh(c1=1.0, c2=-0.1, c3=0.02, T=0.1), lambda x: 1 - 0.2 * x + 0.06 * x**2),
        (lambda: m.Fung(mu=2.0, b=1.5, T=0.1), lambda x: np.exp(1.5 * x)),
    ],
    ids=["yeoh", "fung"],
)
def test_uniaxial_tension(make, W1, respond):
    stretch = 1.6
    expected = 0.1 * 2 * W1(stretch**2 + 2 / stretch - 3) * (1 - stretch**-3)
    assert_allclose(respond(make(), biaxial(stretch, stretch**-0.5))[0][0, :2], [expected, 0], atol=1e-13)


@pytest.mark.parametrize(
    ("name", "moduli", "thicknesses"),
    [
        ("koiter", ("E",), ("T",)),
        ("neo-hooke-canham", ("mu", "c"), ()),
        ("compressible-neo-hooke", ("mu",), ("T",)),
        ("yeoh", ("c1", "c2", "c3"), ("T",)),
        ("orthotropic-koiter", ("E1", "E2", "G12"), ("T",)),
        ("gasser-ogden-holzapfel", ("mu", "k1"), ("T",)),
    ],
)
def test_a_law_knows_what_scales_its_stress(name, moduli, thicknesses):
    kind = m.find_law(name)
    law = kind(**dict.fromkeys(kind.parameter_names))
    assert (law.moduli(), law.thicknesses()) == (moduli, thicknesses)
    for parameter, value in law.typical.items():
        law.check_range(parameter, value, value)
    combined = law.renamed(**{moduli[0]: "first"}).prestretched(1.2)
    assert combined.moduli() == ("first", *moduli[1:])


@pytest.mark.parametrize("name", ["compressible-koiter", "plane-strain-neo-hooke-canham"])
def test_only_solids_have_these_forms(name):
    with pytest.raises(InputError, match="not defined by an energy per volume"):
        m.find_law(name)
