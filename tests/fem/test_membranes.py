"""Thin sheets, solved without hints, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import dolfinx_klshell as kl

# Rubber with a shear modulus of 1, 0.1 thick and 60 wide.
LAWS = {
    "koiter": kl.Koiter(E=3.0, T=0.1, nu=0.5),
    "canham": kl.NeoHookeCanham(mu=0.1, c=1e-3 / 3),
    "no bending": kl.NeoHookeCanham(mu=0.1, c=0.0),
    "neo-hooke": kl.NeoHooke(mu=1.0, T=0.1),
}
SHAPES = {"square": kl.rectangle(60, 60), "disc": kl.disc(30)}


def apex(problem, load_factor=1.0):
    return problem.solve(load_factor).displacement([0.5, 0.5])[2]


@pytest.mark.parametrize("support", [kl.Pinned, kl.Clamped])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("law", LAWS)
def test_a_flat_sheet_inflates_in_one_call(shell, law, shape, support):
    for pressure, (low, high), most in [
        (1e-9, (0.03, 0.1), 5),
        (1e-5, (1.6, 2.1), 5),
        (5.5e-3, (14, 30), 20),
    ]:
        sheet = shell(SHAPES[shape].refined(8), LAWS[law], [support("all")], [kl.Pressure(pressure)])
        assert low < apex(sheet) < high
        assert sheet.factorizations <= most


def hencky(nu):
    """The apex of Föppl's membrane over a (p a / E T)^(1/3), by integrating outward to where u = 0."""

    def slopes(r, y):
        N, dN, _ = y  # the radial force, its slope, and the depth below the apex
        return dN, -3 * dN / r - 1 / (8 * N**2), r / (2 * N)

    def rim(r, y):
        return r * y[1] + (1 - nu) * y[0]

    rim.terminal = True
    path = solve_ivp(slopes, (1e-6, 10), (1, 0, 0), events=rim, rtol=1e-8, atol=1e-10)
    return path.y[2, -1] / path.t[-1] ** (4 / 3)


@pytest.mark.parametrize("elements", [8, 32])
def test_hencky(shell, elements):
    law = kl.Koiter(E=3.0, T=0.01, nu=0.3)
    disc = shell(kl.disc(30).refined(elements), law, [kl.Pinned("all")], [kl.Pressure(1e-7)])
    assert apex(disc) == pytest.approx(hencky(0.3) * 30 * 1e-4 ** (1 / 3), rel=0.002)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_inflated_sheet_is_stable_and_has_finite_fields(shell, shape):
    sheet = shell(SHAPES[shape].refined(12), LAWS["canham"], [kl.Pinned("all")], [kl.Pressure(1e-3)])
    assert all(np.isfinite(field.x.array).all() for field in sheet.solve().fields().values())
    assert sheet.is_stable()


def test_a_prestretched_disc_bulges_as_a_drum(shell):
    tension = 0.1 * (1 - 1.2**-6)
    drum = shell(
        kl.disc(30).refined(8), LAWS["neo-hooke"].prestretched(1.2), [kl.Pinned("all")], [kl.Pressure(1e-6)]
    )
    assert apex(drum) == pytest.approx(1e-6 * 30**2 / (4 * tension), rel=0.001)


def test_a_prestretched_strip_narrows_without_load(shell):
    supports = [kl.Symmetry("u0", "x"), kl.Symmetry("v0", "y"), kl.Pinned("u1", components="xz")]
    strip = shell(kl.rectangle(60, 60).refined(2), LAWS["neo-hooke"].prestretched(1.5), supports)
    assert strip.solve(0.0).displacement([0.5, 1])[1] == pytest.approx(60 * (1.5**-1.5 - 1))


@pytest.mark.parametrize("law", ["canham", "neo-hooke"])
@pytest.mark.parametrize("by_force", [False, True])
def test_uniaxial_tension(shell, law, by_force):
    line_force = 0.1 * (2 - 2**-2)
    end = (
        kl.Pinned("u1", components="z")
        if by_force
        else kl.Pinned("u1", components="xz", displacement=(60, 0, 0))
    )
    loads = [kl.Traction("u1", (line_force, 0, 0))] if by_force else []
    supports = [kl.Symmetry("u0", "x"), kl.Symmetry("v0", "y"), end]
    solution = shell(kl.rectangle(60, 60).refined(3), LAWS[law], supports, loads).solve()
    assert solution.displacement([1, 1]) == pytest.approx([60, 60 * (0.5**0.5 - 1), 0])
    assert solution.reactions["u0"][0] == pytest.approx(-60 * line_force)


@pytest.mark.parametrize("elements", [8, 32])
def test_a_gripped_sheet_doubles_its_length(shell, elements):
    grips = [kl.Pinned("u0"), kl.Pinned("u1", displacement=(60, 0, 0))]
    forces = []
    for supports in grips, [*grips, kl.Pinned(surface=True, components="z")]:
        sheet = shell(kl.rectangle(60, 60).refined(elements), LAWS["canham"], supports)
        forces.append(sheet.solve().reactions["u1"][0])
        assert sheet.factorizations <= 5
    assert forces[0] == pytest.approx(forces[1])
    assert 6 * (2 - 2**-2) < forces[0] < 6 * (2 - 2**-3)  # between uniaxial tension and pure shear


def test_a_long_strip_inflates_to_a_circular_arc(shell):
    supports = [kl.Pinned(["u0", "u1"]), kl.Symmetry(["v0", "v1"], "y")]
    strip = shell(kl.rectangle(60, 5).refined((16, 1), 3), LAWS["canham"], supports, [kl.Pressure(4e-3)])

    def imbalance(angle):
        stretch = angle / np.sin(angle)
        return 0.1 * (stretch - stretch**-3) - 4e-3 * 30 / np.sin(angle)

    assert apex(strip) == pytest.approx(30 * np.tan(brentq(imbalance, 0.1, 2) / 2), rel=1e-4)
