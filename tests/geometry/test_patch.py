import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import BezierMesh, Patch, Surface, rectangle, tube

ORDERS = [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]  # of the rows, in u and v
KU, KV = np.array([2, 2, 2, 2, 2.9, 4.1, 5, 5, 5, 5]), np.array([0, 0, 0, 0.3, 1, 1, 1])


def wavy(ku=KU, kv=KV):
    """A rational patch of degree (3, 2), and the same from SciPy as a function of (u, v) in [0, 1]²."""
    rng = np.random.default_rng(1)
    points = np.dstack([*np.mgrid[:6, :4], rng.normal(size=(6, 4))])
    weights = rng.uniform(0.6, 1.5, (6, 4))
    spline = NdBSpline((ku, kv), np.dstack([points * weights[..., None], weights]), (3, 2))
    low, high = np.array([ku[3], kv[2]]), np.array([ku[6], kv[4]])

    def exact(uv):
        x = spline(low + uv * (high - low))
        return x[:, :3] / x[:, 3:]

    return Patch((ku, kv), points, weights), exact


@pytest.fixture
def uv():
    return np.random.default_rng(0).uniform(0.001, 0.999, (200, 2))


def test_positions_and_derivatives_match_scipy(uv):
    patch, exact = wavy()
    x = Surface(patch).evaluate(uv, order=2)
    du, dv = 1e-5 * np.eye(2)
    assert x[:, 0] == pytest.approx(exact(uv), abs=1e-12)
    assert x[:, 1] == pytest.approx((exact(uv + du) - exact(uv - du)) / 2e-5, abs=1e-5)
    assert x[:, 2] == pytest.approx((exact(uv + dv) - exact(uv - dv)) / 2e-5, abs=1e-5)
    for row, (a, b) in zip([3, 4, 5], [(du, du), (dv, dv), (du, dv)], strict=True):
        second = (exact(uv + a + b) - exact(uv + a - b) - exact(uv - a + b) + exact(uv - a - b)) / 4e-10
        assert x[:, row] == pytest.approx(second, abs=1e-3)


def test_unclamped_knots_are_clamped(uv):
    patch, exact = wavy(np.arange(10.0), np.arange(7.0) ** 2)
    assert patch.degree == (3, 2)
    assert Surface(patch).evaluate(uv) == pytest.approx(exact(uv), abs=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"elements": (7, 5)}, {"degree": 5, "elements": 4}, {"knots": ([0.1, 0.5, 0.5], [0.9])}],
)
def test_the_refined_basis_gives_the_same_surface(options, uv):
    patch, exact = wavy()
    mesh = BezierMesh(Surface(patch).refined(**options))
    cells = mesh.locate(uv)
    x = mesh.basis(cells, uv) @ mesh.points[mesh.connectivity[cells]]
    assert x[:, 0] == pytest.approx(exact(uv), abs=1e-11)
    assert x == pytest.approx(Surface(patch).evaluate(uv, order=2), abs=1e-8)


def test_the_basis_is_scipys(uv):
    mesh = BezierMesh(rectangle(1, 1).refined((4, 3), degree=(3, 2)))
    spline = NdBSpline(mesh.surface.patches[0].knots, np.eye(35).reshape(7, 5, 35), (3, 2))
    cells = mesh.locate(uv)
    for row, nu in enumerate(ORDERS):
        expected = np.take_along_axis(spline(uv, nu=nu), mesh.connectivity[cells], axis=1)
        assert mesh.basis(cells, uv)[:, row] == pytest.approx(expected, abs=1e-10)


def test_element_counts():
    def counts(surface):
        return surface.patches[0].elements

    fine = rectangle(1, 1).refined((33, 6), degree=3)
    assert fine.patches[0].breaks[0] == pytest.approx(np.linspace(0, 1, 34))
    assert tube(1, 1).refined(12).patches[0].breaks[0] == pytest.approx(np.linspace(0, 1, 13))
    assert counts(tube(1, 1).refined(2)) == (4, 2)
    assert counts(tube(1, 1).refined(7)) == (7, 7)
    assert counts(fine.subdivided()) == (66, 12)
    assert counts(fine.coarsened(4)) == (9, 4)
    assert fine.coarsened(4).patches[0].degree == (3, 3)
    assert rectangle(1, 1).refined((4, 2)).coarsened(2) is None
    assert Surface(wavy()[0]).refined(degree=2).patches[0].degree == (3, 2)


def test_transfer_is_exact_when_nested_and_interpolates_otherwise(uv):
    def field(mesh, values, uv):
        cells = mesh.locate(uv)
        return (mesh.basis(cells, uv, 0) @ values[mesh.connectivity[cells]])[:, 0]

    coarse = BezierMesh(tube(1, 2).refined(4))
    values = np.random.default_rng(0).normal(size=(len(coarse.points), 2))
    nested, other = BezierMesh(coarse.surface.subdivided()), BezierMesh(tube(1, 2).refined(7))
    for mesh, at in [(nested, uv), (other, other.greville)]:
        assert field(mesh, mesh.transfer(coarse, values), at) == pytest.approx(field(coarse, values, at))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"elements": 10**6}, "too large"),
        ({"elements": 0}, "positive whole"),
        ({"elements": 2.5}, "positive whole"),
        ({"degree": 99}, "at most"),
        ({"knots": ([1.5], [])}, r"\[0, 1\]"),
        ({"knots": ([0.5] * 3, [])}, "at most 2 times"),
        ({"knots": ([], []), "elements": 2}, "not both"),
    ],
)
def test_bad_refinement(options, message):
    with pytest.raises(InputError, match=message):
        rectangle(1, 1).refined(**options)


def test_bad_patches():
    good, line = wavy()[0], [0, 0, 1, 1]
    with pytest.raises(InputError, match="do not fit"):
        Patch((KU[:7], KV), good.points)
    with pytest.raises(InputError, match="decrease"):
        Patch((KU[::-1], KV), good.points)
    with pytest.raises(InputError, match="positive"):
        Patch((KU, KV), good.points, -good.weights)
    with pytest.raises(InputError, match="finite"):
        Patch((KU, KV), good.points * np.nan)
    with pytest.raises(InputError, match="torn"):
        Patch(([0, 0, 0, 1, 1, 1, 2, 2, 2], KV), good.points)
    with pytest.raises(InputError, match="no area"):
        Surface(Patch((line, line), np.arange(12).reshape(2, 2, 3)))


def test_halves_that_meet_at_a_fully_repeated_knot_are_one_patch():
    points = [[[x, y, 0] for y in (0, 1)] for x in (0, 1, 1, 3)]
    surface = Surface(Patch(([0, 0, 1, 1, 2, 2], [0, 0, 1, 1]), points))
    assert surface.area == pytest.approx(3)
    assert len(BezierMesh(surface).joints) == 1
