"""Trimmed surfaces, against areas, lengths and distances in closed form."""

import pickle

import numpy as np
import pytest
import shapely

from dolfinx_klshell import InputError
from dolfinx_klshell.geometry import (
    BezierMesh,
    Circle,
    Patch,
    Polygon,
    Surface,
    Trim,
    cylinder_panel,
    plate_with_hole,
    rectangle,
    sphere,
    tube,
)
from dolfinx_klshell.geometry.cells import Cells
from dolfinx_klshell.geometry.cubature import cell_rules


def length(surface, edges):
    lines = [surface.evaluate(curve.at(curve.divided(1e-3))) for curve in surface.curves(edges)]
    return sum(np.linalg.norm(np.diff(x, axis=0), axis=1).sum() for x in lines)


@pytest.fixture(scope="module")
def plate():
    notch = Polygon([[3, 1.5], [3.5, 1.5], [3.5, 9], [3, 9]], name="notch")
    return rectangle(4, 2).trimmed(holes=[Circle([1, 1], 0.5), notch])


def test_a_plate_with_a_hole_and_a_notch(plate):
    assert plate.edges == ["u0", "u1", "v0", "v1", "hole1", "notch"]
    assert plate.area == pytest.approx(8 - np.pi / 4 - 0.25, rel=1e-6)
    assert [length(plate, name) for name in ("v1", "hole1", "notch")] == pytest.approx(
        [3.5, np.pi, 1.5], 1e-5
    )
    assert plate.contains([[0.25, 0.5], [0.375, 0.5], [0.8, 0.9], [0.5, 0.5]]).tolist() == [0, 1, 0, 1]
    assert pickle.loads(pickle.dumps(plate.refined(4))).area == pytest.approx(plate.area)
    with pytest.raises(InputError, match="trimmed away"):
        plate.chart([0.25, 0.5])

    uv, triangles = plate.triangulation(7)
    areas = np.linalg.det(uv[triangles[:, 1:]] - uv[triangles[:, :1]]) * 8 / 2
    assert areas.min() >= 0
    assert areas.sum() == pytest.approx(plate.area)


@pytest.mark.parametrize("columns", [2, 3])
def test_points_in_a_hole_are_beyond_its_edge(plate, columns):
    x = np.random.default_rng(0).uniform([0.3, 0.3, -0.1], [1.7, 1.7, 0.1], (500, 3))[:, :columns]
    uv, _, beyond = plate.project(x)
    assert plate.contains(uv).all()
    assert beyond == pytest.approx((0.5 - np.linalg.norm(x[:, :2] - 1, axis=1)).clip(0), abs=1e-5)


def test_stencils_on_closed_surfaces_cut_the_near_side_also_across_seams():
    cap = 2 * np.pi * (1 - np.sqrt(1 - 0.3**2))
    ball = sphere(1.0).trimmed(holes=[Circle([1, 0, 0], 0.3)])
    assert ball.edges == ["hole1"]
    assert 4 * np.pi - ball.area == pytest.approx(cap, rel=1e-4)
    window = Polygon([[1, y, z] for y, z in [(-0.5, 1), (0.5, 1), (0.5, 2), (-0.5, 2)]])
    pipe = tube(1.0, 3.0).trimmed(holes=[window])
    assert len(pipe.seams) == 1
    assert pipe.area == pytest.approx(6 * np.pi - np.pi / 3, rel=1e-6)
    with pytest.raises(InputError, match="horizon"):
        tube(1.0, 3.0).trimmed(holes=[Circle([1, 0, 1.5], 1.2)])


def test_a_hole_across_patches_has_one_name():
    surface = plate_with_hole(4, 4, [2, 2], 0.5).trimmed(holes=[Circle([3.2, 3.2], 0.3, name="bore")])
    assert len(surface.edge_names("bore")) == 2
    assert not surface.joints
    assert length(surface, "bore") == pytest.approx(0.6 * np.pi, rel=1e-4)
    assert surface.area == pytest.approx(16 - np.pi * (0.25 + 0.09), rel=1e-5)


def test_parts_of_edges_and_regions(plate):
    for options, expected in [
        ({"box": {"x": [3.25, 9]}}, 0.25 + 0.5 + 0.5 + 2 + 0.75),
        ({"box": {"x": 4}}, 2),
        ({"of": "hole1", "box": {"y": [1, 2]}}, np.pi / 2),
        ({"between": [[1, 0], [0, 1.5]]}, 2.5),
        ({"between": [[1.5, 1, 0], [1, 1.5, 0]]}, np.pi / 4),
        ({"between": [[1.5, 1], [1, 0.5], [1, 1.5]]}, 3 * np.pi / 4),
    ]:
        assert length(plate.with_edge("part", **options).refined(3), "part") == pytest.approx(expected, 1e-4)
    assert length(plate.with_region("pad", Circle([2.5, 1], 0.25)), "pad") == pytest.approx(np.pi / 2, 1e-5)
    for options, message in [
        ({"box": {"x": [5, 6]}}, "No edge lies in the box"),
        ({"box": {"w": 1}}, "keys x, y and z"),
        ({"between": [[0, 0], [1.5, 1]]}, "No edge leads"),
        ({"between": [[0, 0], [2, 1]]}, "away from the edge"),
        ({}, "either box or between"),
    ]:
        with pytest.raises(InputError, match=message):
            plate.with_edge("part", **options)


def test_bad_loops_are_refused_with_their_place():
    bow = [[0.1, 0.1], [0.9, 0.5], [0.9, 0.1], [0.1, 0.5]]
    with pytest.raises(InputError, match=r"hole2 crosses itself at \(u, v\) = \(0.5, 0.3\)"):
        Trim(None, [bow[:3], bow])
    with pytest.raises(InputError, match=r"outer crosses itself at \(x, y\) = \(1, 0.6\)"):
        rectangle(2, 2).trimmed(Polygon(2 * np.array(bow)))
    with pytest.raises(InputError, match="covers nothing"):
        rectangle(2, 2).trimmed(holes=[Circle([40, 10], 4)])
    with pytest.raises(InputError, match="leaves nothing"):
        rectangle(2, 2).trimmed(holes=[Circle([1, 1], 4)])
    with pytest.raises(InputError, match="no area"):
        Trim([[0, 0], [0.5, 0.5], [1, 1]])


@pytest.mark.parametrize("degree", [4, 6])
def test_cut_cells_integrate_polynomials_with_few_inner_points(degree):
    rng = np.random.default_rng(degree)
    angles = np.sort(rng.uniform(0, 2 * np.pi, 40))
    star = 0.5 + rng.uniform(0.1, 0.45, (40, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    lines = np.array([0, star[:, 0].min() + 1e-4, 0.3, 0.5, 0.8, 1])
    pieces = Surface(rectangle(1, 1).patches[0].trimmed(Trim(star))).pieces(Cells([(lines, lines)]))
    shapes = pieces.polygons(np.arange(len(pieces.parent)))
    uv, weights, owner = cell_rules(shapes, (degree // 2, degree // 2))
    assert set(np.bincount(owner)) == {1, 2}
    assert weights.min() > 0
    assert shapely.intersects_xy(shapes[owner, None], uv[..., 0], uv[..., 1]).all()

    # Green's theorem turns the integral of (u + 2 v)^degree into one along the outline.
    t, w = np.polynomial.legendre.leggauss(degree)
    step = np.roll(star, -1, axis=0) - star
    along = (star[:, None] + (t[:, None] + 1) / 2 * step[:, None]) @ [1, 2]
    exact = step[:, 1] @ (along ** (degree + 1) @ w) / (2 * (degree + 1))
    assert (weights * (uv @ [1, 2]) ** degree).sum() == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("degree", [(2, 2), (3, 3), (2, 3)], ids=str)
def test_a_smooth_outline_needs_no_more_points_than_whole_cells(degree):
    mesh = BezierMesh(rectangle((-1.13, 1.07), (-1.04, 1.16)).trimmed(Circle((0, 0), 1)).refined(9, degree))
    assert mesh.num_cells == len(mesh.pieces.parent)
    uv, weights = mesh.rule(np.arange(mesh.num_cells))
    x, y, _ = mesh.surface.evaluate(uv.reshape(-1, 2)).T
    assert 2.2**2 * weights.ravel() @ (x * y) ** 2 == pytest.approx(np.pi / 24, rel=1e-4)


def test_joints_are_found_along_trimmed_edges_and_on_faces():
    (patch,) = rectangle(2, 1).patches
    left = patch.trimmed(Trim([[0, 0], [0.4, 0], [0.6, 1], [0, 1]]))
    flipped = Patch(patch.knots, patch.points[:, ::-1])
    right = flipped.trimmed(Trim([[0.4, 1], [1, 1], [1, 0], [0.6, 0]]))
    rib = Patch(patch.knots, [[[1.5, y, z] for y in (0.2, 0.7)] for z in (0, 0.3)])
    surface = Surface([left, right, rib])
    assert not surface.seams
    assert [joint.is_butt for joint in surface.joints] == [True, False]
    assert surface.orientation[:2].tolist() == [1, -1]
    assert length(surface, "all") == pytest.approx(6 + 0.5 + 0.6, rel=1e-3)
    for joint in surface.joints:
        assert surface.evaluate(joint.here.uv) == pytest.approx(surface.evaluate(joint.there), abs=3e-4)
    assert surface.project([[1, 0.5, 0.1], [1, -0.2, 0]])[2] == pytest.approx([0, 0.2])

    with pytest.raises(InputError, match=r"gap of up to 0\.001\d* between edge 0:outer and patch 1, near \("):
        Surface([left, flipped.trimmed(Trim([[0.401, 1], [1, 1], [1, 0], [0.601, 0]]))])
    with pytest.raises(InputError, match="on top of each other"):
        Surface([left, flipped.trimmed(Trim([[0.39, 1], [1, 1], [1, 0], [0.59, 0]]))])


def test_a_trimmed_patch_may_close_on_itself():
    (patch,) = cylinder_panel(1, 4, 360).patches
    helix = Surface(patch.trimmed(Trim([[0, 0], [1, 0.25], [1, 0.75], [0, 0.5]])))
    (joint,) = helix.joints
    assert helix.evaluate(joint.there[[0, -1]])[:, 2] == pytest.approx([2, 1], abs=1e-3)
