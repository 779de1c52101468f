import itertools

import numpy as np
import pytest

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import (
    BezierMesh,
    Patch,
    Surface,
    annular_sector,
    cylinder_panel,
    plate_with_hole,
    rectangle,
    sphere,
    tube,
)


def flat(x, y, **refinement):
    surface = rectangle(x, y)
    return (surface.refined(**refinement) if refinement else surface).patches[0]


def turned(patch, flip_u, flip_v, swap):
    """The same shape with other parameters."""
    (ku, kv), x, w = patch.knots, patch.points, patch.weights
    if flip_u:
        ku, x, w = 1 - ku[::-1], x[::-1], w[::-1]
    if flip_v:
        kv, x, w = 1 - kv[::-1], x[:, ::-1], w[:, ::-1]
    return Patch((kv, ku), x.swapaxes(0, 1), w.T) if swap else Patch((ku, kv), x, w)


def assert_continuous(mesh):
    """The position and a random field are the same from both sides of each joint."""
    values = np.column_stack([mesh.points, np.random.default_rng(0).normal(size=len(mesh.points))])

    def on_side(cells, sides, t):
        local = np.where(sides[:, None] // 2 == [0, 1], sides[:, None] % 2, t[:, None])
        uv = (1 - local) * mesh.boxes[cells, :, 0] + local * mesh.boxes[cells, :, 1]
        return mesh.basis(cells, uv, 0) @ values[mesh.connectivity[cells]]

    cells, sides, others, other_sides, flip = mesh.joints.T
    t = np.full(len(cells), 0.3)
    assert on_side(cells, sides, t) == pytest.approx(on_side(others, other_sides, abs(flip - t)), abs=1e-10)


@pytest.mark.parametrize("how", list(itertools.product([False, True], repeat=3)))
def test_patches_join_in_any_orientation_with_any_knots_and_weights(how):
    lower = cylinder_panel(1, (0, 1), 100).refined(knots=([0.2], [0.4])).patches[0]
    upper = cylinder_panel(1, (1, 2), 100).refined(degree=(3, 2), knots=([0.65], [])).patches[0]
    surface = Surface([lower, turned(Patch(upper.knots, upper.points, 3 * upper.weights), *how)])
    assert (len(surface.seams), len(surface.edges)) == (1, 6)

    x, a_u, a_v = surface.evaluate([[0.5, 0.5], [2.5, 0.5]], order=1).swapaxes(0, 1)
    assert (surface.orientation * (np.cross(a_u, a_v) * x).sum(axis=1) > 0).all()

    fine = surface.refined((7, 4))
    for each in (surface, fine, fine.subdivided(), fine.coarsened(2)):
        assert_continuous(BezierMesh(each))
    assert len(BezierMesh(fine).joints) == 7
    grids = surface.conforming_grids((3, 2))
    labels = surface.tied_nodes(grids)
    nodes = np.vstack([p.grid(*g).reshape(-1, 3) for p, g in zip(surface.patches, grids, strict=True)])
    assert ((labels[:, None] == labels) == (abs(nodes[:, None] - nodes).max(axis=2) < 1e-9)).all()


@pytest.mark.parametrize(
    ("surface", "points", "joints"),
    [
        (rectangle(1, 1), 6 * 6, 0),
        (tube(1, 1), 8 * 6, 16),
        (sphere(1), 5 * 8 + 2, 20),
        (annular_sector((1, 2), 360), 6 * 9, 12),
        (plate_with_hole(80, 20, (40, 10), 4), 20 * 6 + 2 * 30, 24),
    ],
)
def test_control_points_are_merged(surface, points, joints):
    mesh = BezierMesh(surface.refined(4))
    assert (len(mesh.points), len(mesh.joints)) == (points, joints)
    assert_continuous(mesh)


def test_three_patches_on_one_edge():
    web = flat(2, 1)
    beam = Surface([Patch(web.knots, web.points[..., [0, 2, 1]]), flat(2, (0, 1)), flat(2, (-1, 0))])
    mesh = BezierMesh(beam.refined(3))
    assert (len(beam.seams), len(beam.edges), len(mesh.joints)) == (3, 9, 9)
    assert_continuous(mesh)


def test_a_moebius_strip_gets_symmetric_knots():
    angle, w = np.meshgrid(np.linspace(0, 2 * np.pi, 9), [-0.2, 0.2], indexing="ij")
    r = 1 + w * np.cos(angle / 2)
    points = np.dstack([r * np.cos(angle), r * np.sin(angle), w * np.sin(angle / 2)])
    strip = Surface(Patch((np.pad(np.arange(9), 1, mode="edge"), [0, 0, 1, 1]), points))
    assert strip.seams[0].reversed
    assert_continuous(BezierMesh(strip.refined(knots=([], [0.3]))))


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ((0.9, 2), (0, 0.5), "on top of each other"),
        ((1.002, 2), (0, 1), "gap"),
        ((0, 1), (0, 1), "on top of each other"),
    ],
)
def test_false_joints_are_refused(x, y, message, scale):
    with pytest.raises(InputError, match=message):
        Surface([flat(scale, scale), flat(scale * np.array(x), scale * np.array(y))])


def test_a_nearly_closed_tube_is_refused():
    with pytest.raises(InputError, match="gap"):
        Surface(cylinder_panel(1, 1, 359.9).patches)


def test_separate_faces_and_narrow_strips_are_accepted():
    assert Surface([flat(1, 1), flat((1.5, 2), 1)]).seams == []
    assert len(Surface([flat(1000, (k, k + 1)) for k in range(3)]).seams) == 2


def test_names_and_points():
    plate = plate_with_hole(80, 20, (40, 10), 4)
    assert tube(1, 1).edge_names(["all", "u0", "v1"]) == ["v0", "v1", "u0"]
    assert sorted(plate.edge_names(list(plate.groups))) == plate.edges
    assert plate.evaluate(plate.chart([1, 1], patch=5))[0] == pytest.approx([80, 20, 0])
    mesh = BezierMesh(plate.refined(3))
    cells, side = mesh.edge("5:u1")
    assert (side, *mesh.boxes[cells, 0, 1]) == (1, 11, 11, 11)
    assert mesh.points[mesh.edge_points("5:u1"), 0] == pytest.approx(np.full(5, 80))
    with pytest.raises(InputError, match=r"no edge 'u0'.*0:u0"):
        plate.edge_names("u0")
    with pytest.raises(InputError, match="between 0 and 1"):
        plate.chart([2.5, 0])
    with pytest.raises(InputError, match="do not match"):
        plate.tied_nodes([(np.linspace(0, 1, 2 + k),) * 2 for k in range(6)])
