"""What holds for every law, built in or composed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_klshell import materials as m

pytestmark = pytest.mark.filterwarnings("error")

ISOTROPIC = {
    "koiter": lambda: m.Koiter(E=2.0, T=0.3, nu=0.5),
    "canham": lambda: m.NeoHookeCanham(mu=2.0, c=0.1),
    "neo-hooke": lambda: m.NeoHooke(mu=2.0, T=0.3),
    "mooney-rivlin": lambda: m.MooneyRivlin(c1=1.0, c2=0.3, T=0.3),
    "ogden": lambda: m.Ogden(mu=2.0, alpha=-3.7, T=0.3),
    "parts": lambda: m.NeoHooke(mu=2.0, T=0.3).membrane() + m.Koiter(E=2.0, T=0.3, nu=0.3).bending(),
    "prestretched": lambda: m.NeoHooke(mu=2.0, T=0.3).prestretched(1.2),
}
ALL = {
    **ISOTROPIC,
    "fibres": lambda: m.GasserOgdenHolzapfel(mu=1.0, k1=9.0, k2=5.0, kappa=0.1, angle=35, mirror=0.5, T=0.3),
    "unequally prestretched": lambda: m.NeoHookeCanham(mu=2.0, c=0.1).prestretched(1.3, 0.9),
}
every_law = pytest.mark.parametrize("make", ALL.values(), ids=ALL)


@every_law
def test_derivatives_are_of_second_order(make):
    law = make()
    orders = m.check_law(law)
    assert set(orders) == {"tangent", *law.parameters}
    assert min(orders.values()) > 1.95


@every_law
def test_undeformed_state_is_free_of_stress(make, respond):
    law = make()
    law = law.with_parameters(**{name: 1.0 for name in law.parameters if name.startswith("prestretch")})
    stress, tangent = respond(law, np.zeros(6), 0.0 if law.requires_flat else [0.5, -0.2, 0.3])
    assert_allclose(stress, 0.0, atol=1e-15)
    assert np.linalg.eigvalsh(tangent[0] + tangent[0].T).min() > 0


@pytest.mark.parametrize("make", ISOTROPIC.values(), ids=ISOTROPIC)
def test_isotropic_laws_do_not_depend_on_the_frame(make, respond, state):
    c, s = np.cos(0.7), np.sin(0.7)
    turn = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    both = np.kron(np.eye(2), turn)
    strain, curvature = state
    turned = respond(make(), strain @ both.T, curvature @ turn.T)[0]
    assert_allclose(turned @ both, respond(make(), strain, curvature)[0], atol=1e-13)


@every_law
@pytest.mark.parametrize("n", [0, 1, 20])
def test_works_in_place_on_views_into_a_table(make, n, respond, state):
    law = make()
    k = len(law.parameters)
    table = np.full((n, 52 + k), 7.0)
    strain, curvature, values, stress, tangent, spare = np.split(table, np.cumsum([6, 3, k, 6, 36]), axis=1)
    strain[:], curvature[:] = state[0][:n], state[1][:n]
    values[:] = [*law.parameters.values()] * np.linspace(0.9, 1.0, n)[:, None]
    before = table[:, : 9 + k].copy()

    law.evaluate(strain, curvature, values, stress)
    assert (tangent == 7.0).all()
    law.evaluate(strain, curvature, values, np.empty((n, 6)), tangent.reshape(n, 6, 6))
    assert law.sensitivity(strain, curvature, values).shape == (n, k, 6)
    assert (table[:, : 9 + k] == before).all() and (spare == 7.0).all()
    for p in range(n):
        there = law.with_parameters(**dict(zip(law.parameters, values[p], strict=True)))
        expected = respond(there, strain[p], curvature[p])
        assert_allclose(stress[p], expected[0][0], atol=1e-13)
        assert_allclose(tangent[p], expected[1].ravel(), atol=1e-12)


@pytest.mark.parametrize("name", [name for name in ALL if name != "koiter"])
def test_inadmissible_states_give_nan_silently(name, respond):
    strain = np.zeros((5, 6))
    strain[:, :3] = [[-0.5, 0, 0], [-0.7, 0, 0], [-0.7, -0.7, 0], [np.nan, 0, 0], [0, 0, np.inf]]
    stress, _ = respond(ALL[name](), strain)
    assert not np.isfinite(stress).all(axis=1).any()


@pytest.mark.parametrize("T", [1e-6, 1e3])
def test_the_check_accepts_a_bending_part_in_any_units(T):
    m.check_law(m.NeoHooke(mu=1e6, T=T).bending())
