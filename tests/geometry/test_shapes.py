import numpy as np
import pytest
from numpy import pi

from dolfinx_klshell import geometry as g
from dolfinx_klshell._errors import InputError


@pytest.mark.parametrize(
    ("surface", "area", "edges", "is_flat"),
    [
        (g.rectangle((1, 3), 3), 6, 4, True),
        (g.cylinder_panel(2, 3, (-40, 40)), 6 * np.radians(80), 4, False),
        (g.tube(2, 3), 12 * pi, 2, False),
        (g.annular_sector((6, 10), 360), 64 * pi, 4, True),
        (g.annular_sector(2, 90), pi, 3, True),
        (g.sphere_segment(2, (60, 90), 90), pi, 4, False),
        (g.sphere_segment(2, 90, 360), 8 * pi, 1, False),
        (g.sphere(2), 16 * pi, 0, False),
        (g.disc((2, 3)), 6 * pi, 4, True),
        (g.plate_with_hole(80, 20.05, (40.2, 9.9), 4), 1604 - 16 * pi, 12, True),
        (g.plate_with_hole(100, 90, (30, 50), 1), 9000 - pi, 12, True),
    ],
)
def test_area_edges_and_normal(surface, area, edges, is_flat):
    assert surface.area == pytest.approx(area, rel=1e-10)
    assert (len(surface.edges), surface.is_flat) == (edges, is_flat)
    rng = np.random.default_rng(0)
    uv = rng.random((300, 2)) + np.outer(rng.integers(len(surface.patches), size=300), [2, 0])
    x, a_u, a_v = surface.evaluate(uv, order=1).swapaxes(0, 1)
    assert ((np.cross(a_u, a_v) * ([0, 0, 1] if is_flat else x)).sum(axis=1) > 0).all()


def test_the_diagonal_is_that_of_the_surface_and_not_of_its_net():
    assert g.disc(1).diagonal == pytest.approx(np.sqrt(8))


@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        (g.rectangle, (-1, 1)),
        (g.rectangle, ((1, 2, 3), "wide")),
        (g.tube, (0, 1)),
        (g.cylinder_panel, (1, 1, 400)),
        (g.sphere_segment, (1, 200, 90)),
        (g.disc, (np.nan,)),
        (g.plate_with_hole, (10, 10, (1, 5), 2)),
    ],
)
def test_bad_sizes(shape, arguments):
    with pytest.raises(InputError):
        shape(*arguments)
