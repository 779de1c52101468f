import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dolfinx_klshell import geometry as g
from dolfinx_klshell._errors import InputError

TURN, SHIFT = Rotation.from_rotvec([1.0, -2.0, 0.5]).as_matrix(), np.array([30.0, -4.0, 7.0])
GRID = np.mgrid[0:1:30j, 0:1:30j].reshape(2, -1).T


def scattered(surface, n=3000):
    """Points spread evenly over a patch."""
    rng = np.random.default_rng(0)
    x, a_u, a_v = surface.evaluate(rng.random((10 * n, 2)), order=1).swapaxes(0, 1)
    area = np.linalg.norm(np.cross(a_u, a_v), axis=1)
    return rng.choice(x, n, replace=False, p=area / area.sum())


def measured(x, size):
    """The points with noise of 0.1 % of `size` and 2 % outliers, in another frame."""
    noise = 1e-3 * size * np.random.default_rng(1).normal(size=x.shape)
    noise[::50] *= 100
    return (x + noise) @ TURN.T + SHIFT


def lopsided():
    knots = [0, 0, 0, 0, 1, 1, 1, 1]
    heights = 0.4 * np.random.default_rng(3).normal(size=(4, 4))
    return g.Surface(g.Patch((knots, knots), np.dstack([*np.mgrid[0:2:4j, 0:1.5:4j], heights])))


@pytest.mark.parametrize(
    "truth",
    [
        lopsided(),
        g.cylinder_panel(1, 1, 120),
        g.sphere_segment(1, 50, 360),
        g.annular_sector((1, 2), 90),
        g.annular_sector((1, 2), 170),
        g.disc((2, 1)),
    ],
)
def test_fit_through_noise_holes_and_outliers(truth):
    x, size = scattered(truth), truth.diagonal
    x = x[np.linalg.norm(x - truth.evaluate([0.5, 0.4]), axis=1) > 0.06 * size]
    fit = g.fit_surface(measured(x, size))
    _, distance, beyond = truth.project((fit.surface.evaluate(GRID) - SHIFT) @ TURN)
    assert fit.rms == pytest.approx(1e-3 * size, rel=0.15)
    assert np.sqrt(np.mean(distance**2 - beyond**2)) < 5e-4 * size
    # An outlier within two spacings of the boundary, and level with it, passes for part of the cloud.
    assert beyond.max() < 2 * np.sqrt(truth.area / len(x))
    assert (beyond > 1e-3 * size).mean() < 0.02
    assert 0.8 < fit.surface.area / truth.area < 1  # round outlines lose the most
    assert fit.inliers[::50].mean() < 0.1


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_flat_grid_gives_its_rectangle(scale):
    fit = g.fit_surface(scale * GRID * [3, 2], elements=(4, 3), degree=2)
    surface = fit.surface
    assert surface.is_flat
    assert not fit.warnings
    assert surface.evaluate(GRID)[:, :2] / scale == pytest.approx(GRID * [3, 2], abs=1e-6)


def test_outlines():
    xy = 2 * GRID - 1
    x = np.column_stack([xy, 0.3 * xy[:, 0] ** 2 - 0.2 * xy[:, 1] ** 2])
    corners = [[-0.5, -0.6], [-0.7, 0.5], [0.6, 0.7], [0.8, -0.5]]
    u, v, w = g.fit_surface(x, outline=corners).surface.evaluate(GRID).T
    assert w == pytest.approx(0.3 * u**2 - 0.2 * v**2, abs=1e-4)
    assert np.column_stack([u, v])[[0, 29, -1, -30]] == pytest.approx(np.array(corners))
    circle = 0.8 * np.exp(2j * np.pi * np.arange(60) / 60)
    disc = g.fit_surface(xy, outline=np.column_stack([circle.real, circle.imag])).surface
    assert disc.area == pytest.approx(0.64 * np.pi, rel=0.05)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (GRID[:5], {}, "at least"),
        (GRID[:, [0, 0]], {}, "one line"),
        (GRID, {"elements": 500}, "at most"),
        (GRID, {"smoothing": -1}, "length"),
        (GRID, {"outline": [[5, 5], [6, 5], [6, 6], [5, 6]]}, "inside the outline"),
        (GRID, {"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "no area"),
        (GRID, {"offset": 0.1}, "Set trim"),
        (GRID, {"trim": True, "holes": [1]}, "there is no gap"),
        (GRID, {"trim": True, "offset": -1}, "leaves nothing"),
        (
            GRID,
            {"trim": True, "outline": [[0, 0], [1, 1], [1, 0], [0, 1]]},
            r"crosses itself .* \(0.5, 0.5\)",
        ),
        (scattered(g.sphere(1)), {}, "one side"),
    ],
)
def test_what_cannot_be_fitted(points, options, message):
    with pytest.raises(InputError, match=message):
        g.fit_surface(points, **options)


def test_alignment_finds_the_pose():
    surface = lopsided()
    found = g.align(surface, measured(scattered(surface), surface.diagonal))
    assert found.rotation @ TURN == pytest.approx(np.eye(3), abs=3e-3)
    assert found.apply([SHIFT])[0] == pytest.approx(np.zeros(3), abs=5e-3)
    assert found.rms == pytest.approx(1e-3 * surface.diagonal, rel=0.15)


@pytest.mark.parametrize("surface", [g.cylinder_panel(1, 2, 90), g.rectangle(2, 1)])
def test_symmetry_needs_a_guess(surface):
    x = scattered(surface, 500)
    y = measured(x, surface.diagonal)
    with pytest.raises(InputError, match="more than one position"):
        g.align(surface, y)
    for guess in [{"landmarks": (y[1:6], x[1:6])}, {"initial": (TURN.T, -SHIFT @ TURN)}]:
        assert g.align(surface, y, **guess).apply(x @ TURN.T + SHIFT) == pytest.approx(x, abs=0.02)


def test_alignment_notices_wrong_units():
    with pytest.raises(InputError, match="units"):
        g.align(lopsided(), 10 * scattered(lopsided(), 40))
