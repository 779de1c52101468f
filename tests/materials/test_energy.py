"""Laws from a user's energy, and their cache."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from dolfinx_klshell import materials as m
from dolfinx_klshell._errors import InputError


def test_koiter_from_its_energy_is_the_built_in(respond, state):
    @m.surface_energy
    def Mine(surface, E, T, nu=0.3):
        def density(e):
            return E / (2 * (1 - nu**2)) * (nu * e.trace() ** 2 + (1 - nu) * (e * e).trace())

        return T * density(surface.eps) + T**3 / 12 * density(surface.kappa)

    mine, built_in = Mine(E=7.0, T=0.4), m.Koiter(E=7.0, T=0.4, nu=0.3)
    for actual, expected in zip(respond(mine, *state), respond(built_in, *state), strict=True):
        assert_allclose(actual, expected, rtol=1e-12)
    values = np.tile([7.0, 0.4, 0.3], (20, 1))
    assert_allclose(mine.sensitivity(*state, values), built_in.sensitivity(*state, values), rtol=1e-12)


def test_canham_from_its_energy(respond, state):
    @m.surface_energy(requires_flat=True)
    def Mine(s, mu, c):
        membrane = mu / 2 * (sum(stretch**2 for stretch in s.stretches) + 1 / s.J**2 - 3)
        return membrane + c / 2 * s.J * ((s.a_inv * s.b) ** 2).trace()

    law = Mine(mu=2.0, c=0.3)
    assert law.requires_flat and min(m.check_law(law).values()) > 1.95
    expected = respond(m.NeoHookeCanham(mu=2.0, c=0.3), state[0])
    for actual, wanted in zip(respond(law.membrane() + law.bending(), state[0]), expected, strict=True):
        assert_allclose(actual, wanted, atol=1e-12)


def test_kinks_and_divisions_by_zero(respond):
    @m.surface_energy
    def Strings(s, k):
        return k * sp.Max(s.eps[0, 0], 0) ** 2 / 2 + abs(s.eps[1, 1]) ** 3 + 1 / s.kappa[0, 0] ** 2

    stress, _ = respond(Strings(k=3.0), [[0.1, 0.1, 0, 1, 0, 0], [-0.1, -0.1, 0, 0, 0, 0]])
    assert_allclose(stress[:, :2], [[0.3, 0.03], [0.0, -0.03]])
    assert stress[0, 3] == -2.0 and not np.isfinite(stress[1, 3])


def test_a_changed_constant_is_another_law(respond):
    def stress(constant):
        return respond(m.surface_energy(lambda s: constant * s.eps[0, 0])(), np.zeros(6))[0][0, 0]

    assert (stress(0.1), stress(0.1 + 2e-17)) == (0.1, 0.1 + 2e-17)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda s, k: math.exp(s.J), "Use SymPy's functions"),
        (lambda s, k: k if s.J > 1 else 0, "Piecewise in place of"),
        (lambda s, k: sp.Piecewise((k, s.J > 1)), "last condition"),
        (lambda s, k: s.I1, "The state has eps, kappa"),
        (lambda s, k: k * s.eps, "one SymPy expression"),
        (lambda s, k: s.J * sp.Symbol("x"), "not its arguments: x"),
        (lambda s, k: s.stretches[0] ** 2, "swapped"),
        (lambda s, k: sp.besselj(0, s.J), "cannot compute"),
        (lambda s, **k: s.J, "each parameter by name"),
    ],
)
def test_unusable_energies_are_explained(energy, message):
    with pytest.raises(InputError, match=f"(?s)'mine'.*{message}"):
        m.surface_energy(name="mine")(energy)(k=1.0)


def test_limits_must_name_parameters():
    with pytest.raises(InputError, match="no parameter 'Mu'"):
        m.incompressible_energy(limits={"Mu": (0, 1)})(lambda layer, mu: mu * layer.I1)


def test_processes_share_a_cold_cache_and_a_warm_start_writes_nothing(tmp_path):
    script = """
from dolfinx_klshell.materials import check_law, surface_energy
check_law(surface_energy(lambda s, k: k * (s.J - 1) ** 2)(k=1.0))
"""
    forbid_differentiation = "import sympy; sympy.Expr.diff = None"

    def start(script):
        environment = {**os.environ, "KLSHELL_CACHE": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", script], env=environment)

    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("klshell_law_*")}

    assert [process.wait() for process in [start(script) for _ in range(3)]] == [0, 0, 0]
    before = files()
    assert sorted(path.suffix for path in before if path.suffix != ".pyc") == ["", "", ".py"]  # two kernels
    assert start(forbid_differentiation + script).wait() == 0
    assert files() == before
