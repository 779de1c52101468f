"""Fits that follow an outline, flatten a cloud or close to a tube, against areas in closed form."""

import re

import numpy as np
import pytest

from dolfinx_klshell import InputError
from dolfinx_klshell.geometry import Circle, fit_surface


def random(n, seed=0):
    return np.random.default_rng(seed).random((2, n))


def grid(n, angle=0.0):
    """A square grid over [-1.5, 1.5]², turned by an angle."""
    z = np.mgrid[-1.5 : 1.5 : n * 1j, -1.5 : 1.5 : n * 1j].reshape(2, -1).T @ [1, 1j] * np.exp(1j * angle)
    return np.array([z.real, z.imag])


def plate(x, y):
    """An L of area 3 with a hole of radius 0.25."""
    kept = (np.maximum(abs(x), abs(y)) <= 1) & (np.minimum(x, y) <= 0) & (np.hypot(x + 0.5, y + 0.5) >= 0.25)
    return np.column_stack([x, y])[kept]


def used(surface, x):
    return np.mean(surface.project(x)[2] <= 1e-5 * surface.diagonal)


def bent_tube(around, along):
    """A part of a torus, of area 2π × 1 × 8."""
    distance = 4 + np.cos(2 * np.pi * around)
    return np.column_stack(
        [distance * np.cos(2 * along), distance * np.sin(2 * along), np.sin(2 * np.pi * around)]
    )


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("xy", [grid(110, 0.3), 2 * random(5000) - 1], ids=["grid", "random"])
def test_outline_and_hole(xy, scale):
    x = scale * (plate(*xy) + 50)
    fit = fit_surface(x, trim=True)
    assert (fit.surface.edges, fit.warnings) == (["outer", "hole1"], [])
    assert fit.surface.area / scale**2 == pytest.approx(3 - np.pi / 16, rel=0.015)
    assert used(fit.surface, x) > 0.98
    (rim,) = fit.surface.curves("hole1")
    radii = np.linalg.norm(fit.surface.evaluate(rim.uv)[:, :2] / scale - 49.5, axis=1)
    assert radii == pytest.approx(0.25, abs=0.025)


def test_offset_reaches_the_edge_that_a_cloud_stops_short_of():
    x, y = np.mgrid[0.1:3.9:77j, 0.1:1.9:37j].reshape(2, -1)
    points = np.column_stack([x, y, 0.8 * x])[np.hypot(x - 2, y - 1) > 0.5]
    before, after = (fit_surface(points, trim=True, offset=d).surface for d in (0.0, 0.1))
    lengths = [
        np.linalg.norm(np.diff(before.evaluate(c.uv), axis=0), axis=1).sum() for c in before.curves("all")
    ]
    # Steiner's formula: the square corners add 4 d², and the round hole takes π d² off.
    assert after.area - before.area == pytest.approx(0.1 * sum(lengths) + (4 - np.pi) * 0.01, rel=0.01)


def test_the_user_says_which_gaps_are_holes():
    x = plate(*grid(110))
    x = x[np.linalg.norm(x - [0.5, -0.5], axis=1) > 0.15]
    assert [gap.edge for gap in fit_surface(x, trim=True).gaps] == ["hole1", "hole2"]
    chosen = fit_surface(x, trim=True, holes=[2])
    assert ([gap.edge for gap in chosen.gaps], chosen.warnings) == ([None, "hole1"], [])
    assert chosen.surface.project([[-0.5, -0.5], [0.5, -0.5]])[2] == pytest.approx([0, 0.15], abs=0.02)

    corners = [[-1.1, -1.1], [1.1, -1.1], [1.1, 0.1], [0.1, 0.1], [0.1, 1.1], [-1.1, 1.1]]
    drawn = fit_surface(x, trim=True, outline=corners, holes=[Circle([-0.5, -0.5], 0.2)])
    assert drawn.surface.area == pytest.approx(2.2**2 - 1 - 0.04 * np.pi, rel=1e-5)
    assert not drawn.warnings


def test_an_untrimmed_fit_says_what_it_misses():
    x, y = np.mgrid[-40:40:321j, -6:6:49j].reshape(2, -1)
    points = np.column_stack([x, y])[abs(y) <= np.interp(abs(x), [15, 25], [2.5, 6])]
    fit = fit_surface(points)
    (warning,) = fit.warnings
    stations = np.linspace(-14, 14, 29)
    widths = 20 - sum(
        fit.surface.project(np.column_stack([stations, 0 * stations + s]))[1] for s in (-10, 10)
    )
    stated = float(re.search(r"(\d+)% too (narrow|wide)", warning)[1])
    assert stated == pytest.approx(100 * abs(widths / 5 - 1).max(), abs=3)
    trimmed = fit_surface(points, trim=True)
    assert not trimmed.warnings
    assert trimmed.surface.project([[0, 10], [0, -10]])[1] == pytest.approx(7.5, abs=0.02)

    x, y = grid(60)
    pierced = np.column_stack([x, y])[np.hypot(x, y) > 0.6]
    assert re.search(r"gap 1 .* 12\.\d% of its area", fit_surface(pierced).warnings[0])
    assert not fit_surface(pierced, holes=[]).warnings
    cropped = fit_surface(pierced, outline=[[-1, -1], [1, -1], [1, 1], [-1, 1]])
    assert f"leaves out {np.mean(abs(pierced).max(axis=1) > 1):.0%} of the points" in cropped.warnings[0]


def test_a_cloud_that_no_view_sees_is_flattened():
    s, t = random(2500)
    z = 1 - 1.5 * t
    cup = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(2 * np.pi * s), np.sqrt(1 - z**2) * np.sin(2 * np.pi * s), z]
    )
    fit = fit_surface(cup, trim=True, elements=16)
    assert fit.surface.area == pytest.approx(3 * np.pi, rel=0.01)
    uv = fit.surface.triangulation(12)[0]
    errors = abs(np.linalg.norm(fit.surface.evaluate(uv), axis=1) - 1)
    assert errors.max() < 0.01  # at the rim, which the flattening squeezes most

    scroll = fit_surface(np.column_stack([np.cos(5.5 * s), np.sin(5.5 * s), 2 * t]))
    assert 0.93 < scroll.surface.area / 11 < 1  # untrimmed, it lies just inside the cloud


def test_a_bent_vessel_with_a_window():
    x = bent_tube(*random(6000))
    x = x[np.linalg.norm(x - bent_tube(np.array([0.25]), np.array([0.4])), axis=1) > 0.6]
    fit = fit_surface(x + np.random.default_rng(1).normal(0, 2e-3, x.shape), trim=True)
    surface = fit.surface
    assert (surface.edges, len(surface.seams), fit.warnings) == (["v0", "v1", "hole1"], 1, [])
    assert surface.area == pytest.approx(16 * np.pi - 0.36 * np.pi, rel=0.01)
    points, a_u, a_v = surface.evaluate(surface.triangulation(16)[0], 1).swapaxes(0, 1)
    radial = points - 4 * points * [1, 1, 0] / np.hypot(*points.T[:2])[:, None]
    assert np.linalg.norm(radial, axis=1) == pytest.approx(1, abs=6e-3)
    assert (np.cross(a_u, a_v) * radial).sum(axis=1).min() > 0
    # It is smooth across the seam.
    assert surface.evaluate([0, 0.9], 2) == pytest.approx(surface.evaluate([1, 0.9], 2), abs=1e-6)


def test_slices_of_a_tomograph():
    angle, z = np.mgrid[0:150, 0:20].reshape(2, -1) * np.array([[2 * np.pi / 150], [0.2]])
    fit = fit_surface(np.column_stack([np.cos(angle), np.sin(angle), z]))
    assert (fit.surface.area, fit.warnings) == (pytest.approx(2 * np.pi * 3.8, rel=1e-3), [])


def test_a_branch_is_refused_with_its_place():
    s, t = random(4000)
    c, d = np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)
    trunk, branch = np.column_stack([c, d, 10 * t]), np.column_stack([5 * t, 0.7 * c, 0.7 * d + 4])[:1400]
    trunk = trunk[(trunk[:, 0] < 0) | (np.hypot(trunk[:, 1], trunk[:, 2] - 4) > 0.7)]
    with pytest.raises(InputError, match="branches near") as error:
        fit_surface(np.vstack([trunk, branch[np.hypot(*branch.T[:2]) > 1]]), trim=True)
    place = np.array(re.search(r"\((.*?)\)", str(error.value))[1].split(","), dtype=float)
    assert np.linalg.norm(place - [1, 0, 4]) < 1.5


def test_a_slit_stays_open():
    x, y = grid(60)
    surface = fit_surface(np.column_stack([x, y])[(abs(y) > 0.05) | (x > 0)], trim=True).surface
    assert surface.project([[-1, 0], [1, 0]])[2] == pytest.approx([0.076, 0], abs=0.015)


def test_an_aneurysm():
    s, t = random(5000)
    radius = 1 + 1.8 * np.exp(-(((t - 0.5) / 0.15) ** 2))
    x = np.column_stack(
        [radius * np.cos(2 * np.pi * s) + np.sin(np.pi * t), radius * np.sin(2 * np.pi * s), 10 * t]
    )
    fit = fit_surface(x, trim=True)
    assert (fit.surface.edges, fit.warnings) == (["v0", "v1"], [])
    assert fit.rms < 2e-3


def test_a_dome_is_identified_through_any_window():
    from any_outline import dome

    (used, error) = dome(elements=8, points=48)[0].T
    assert used[1] > 0.95
    assert error[1] < 1.5 * error[0] < 0.05
