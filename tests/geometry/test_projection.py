import numpy as np
import pytest
from scipy.spatial import KDTree

from dolfinx_klshell import geometry as g
from dolfinx_klshell._errors import InputError


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(3000, 3))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_sphere_with_points_near_its_poles_and_seam(x, scale):
    x[:500, :2] *= 1e-4
    x[500:1000, 1] *= 1e-7
    r, surface = np.linalg.norm(x, axis=1), g.sphere(scale)
    uv, distance, beyond = surface.project(scale * x)
    assert distance / scale == pytest.approx(abs(r - 1), abs=1e-11)
    assert surface.evaluate(uv) / scale == pytest.approx(x / r[:, None], abs=1e-6)
    assert not beyond.any()


def test_tube(x):
    _, distance, beyond = g.tube(1, (-1, 1)).project(x)
    past = (abs(x[:, 2]) - 1).clip(0)
    assert beyond == pytest.approx(past, abs=1e-9)
    assert distance == pytest.approx(np.hypot(past, np.hypot(*x.T[:2]) - 1), abs=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_disc_with_points_near_its_flat_corners(x, dim):
    x[:1000, :2] = np.sqrt(0.5) + 1e-2 * x[:1000, :2] ** 3
    beyond = g.disc(1).project(x[:, :dim])[2]
    assert beyond == pytest.approx((np.hypot(*x.T[:2]) - 1).clip(0), abs=1e-8)


def test_holes_and_corners_of_several_patches(x):
    beyond = g.plate_with_hole((-1, 1), (-1, 1), (0, 0), 0.4).project(x)[2]
    outside = np.linalg.norm((abs(x[:, :2]) - 1).clip(0), axis=1)
    assert beyond == pytest.approx(outside + (0.4 - np.hypot(*x.T[:2])).clip(0), abs=1e-9)


def test_no_sample_of_a_crumpled_surface_is_closer(x):
    rng = np.random.default_rng(2)
    knots = [0, 0, 0, 0.2, 0.5, 0.5, 1, 1, 1]
    points = np.dstack([*np.mgrid[-2:2:6j, -2:2:6j], rng.normal(size=(6, 6))])
    patch = g.Patch((knots, knots), points, rng.uniform(0.5, 2, (6, 6)))
    t = np.linspace(0, 1, 301)
    nearest = KDTree(patch.grid(t, t).reshape(-1, 3)).query(x)[0]
    assert (g.Surface(patch).project(x)[1] <= nearest + 1e-9).all()


def test_far_from_the_origin(x):
    uv = g.rectangle((1e6, 1e6 + 1), 1).project(x + np.array([1e6, 0, 0]))[0]
    assert uv == pytest.approx(x[:, :2].clip(0, 1), abs=1e-8)


def test_along_z(x):
    dome, xy = g.sphere_segment(5, 60, 360), x[:, :2]
    assert dome.evaluate(dome.project(xy)[0])[:, 2] == pytest.approx(np.sqrt(25 - (xy**2).sum(axis=1)))
    for hidden in (g.sphere(1), g.sphere_segment(1, 110, 360), g.cylinder_panel(1, 1, 60)):
        with pytest.raises(InputError, match="overlaps itself"):
            hidden.project(xy)


def test_no_points_and_bad_points():
    assert [len(a) for a in g.disc(1).project(np.empty((0, 3)))] == [0, 0, 0]
    with pytest.raises(InputError, match="finite"):
        g.disc(1).project([[0, np.nan, 0]])
