"""Files written by real programs.

Areas without a closed form come from splinepy 0.2 on a fine grid of facets, or as noted.
"""

import pytest
from numpy import pi, radians

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import BezierMesh
from dolfinx_klshell.io.cad import describe_surface, read_surface

# area, patches, seams, poles, units
READ = {
    "3dm/torus_r1_R3.3dm": (12 * pi**2, 1, 2, 0, "mm"),
    "3dm/unit_sphere.3dm": (4 * pi, 1, 1, 2, "mm"),
    "3dm/unit_square.3dm": (1, 1, 0, 0, "mm"),
    "3dm/v7_my_surfaces.3dm": (13.85641, 1, 0, 0, "mm"),  # from Rhino's own evaluation
    "geomdl/surface.json": (2 * pi, 1, 1, 0, None),
    "geomdl/surface_multi.json": (2624.384, 3, 1, 0, None),
    "gismo/T-beam.xml": (20, 3, 3, 0, None),
    "gismo/cylinder.xml": (46.43999264 * 23.74557318, 1, 1, 0, None),
    "gismo/egg.xml": (2845.314, 1, 1, 2, None),
    "gismo/eighth_sphere.xml": (157.117, 1, 0, 0, None),
    "gismo/paraboloid.xml": (1.280789, 1, 0, 0, None),
    "gismo/pinched_cylinder.xml": (45000 * pi, 1, 0, 0, None),
    "gismo/quarter_hemisphere.xml": (50 * pi, 1, 0, 1, None),
    "gismo/quarter_sphere.xml": (314.2339, 1, 0, 0, None),
    "gismo/scordelis_lo_roof.xml": (1250 * radians(80), 1, 0, 0, None),
    "gismo/simple.xml": (1.052021, 1, 0, 0, None),
    "gismo/teapot.xml": (52.8833, 32, 52, 8, None),
    "iges/init_arch_geom.igs": (31.40961, 4, 3, 0, "mm"),
    "iges/read.iges": (4 * pi, 1, 1, 2, "inch"),
    "iges/torus.igs": (19.44588, 1, 2, 0, "cm"),  # from SciPy's NdBSpline
}


@pytest.mark.parametrize("name", READ)
def test_read(name, shared):
    path = shared / "data/geometry" / name
    found, (area, *rest) = describe_surface(path), READ[name]
    assert found["area"] == pytest.approx(area, rel=3e-6)
    assert [found["patches"], len(found["seams"]), len(found["poles"]), found["units"]] == rest


def test_patches_with_different_knots_make_one_mesh(shared):
    surface = read_surface(shared / "data/geometry/iges/init_arch_geom.igs")
    mesh = BezierMesh(surface)
    cells = mesh.locate(mesh.greville)
    x = mesh.basis(cells, mesh.greville, 0) @ mesh.points[mesh.connectivity[cells]]
    assert x[:, 0] == pytest.approx(surface.evaluate(mesh.greville), abs=1e-6)


# In mm², as Open CASCADE integrates them, or in closed form.
THROUGH_THE_KERNEL = [
    ("3dm/v7_my_trimmed_surface.3dm", {}, 0.255),  # a triangle
    ("iges/test_pipe.iges", {"join": False}, 22e6 * pi),
    ("iges/test_pipe_out_true.igs", {"patches": [4]}, 1e6 * pi),
    ("outlines/biaxial.igs", {"mid_surface": True}, 948.28541),
    ("outlines/biaxial.stp", {"join": False}, 2864.3806),
    ("outlines/bracket.iges", {"patches": [49]}, 3165.1155),
    ("outlines/plate_with_hole.step", {"patches": [2]}, 100 - pi),
    ("outlines/sliced_cylinder.step", {"join": False}, 89905.36),
    ("outlines/snap_to_geometry.stp", {}, 400.52934),
    ("outlines/thickness_geometry.stp", {}, 753.48297),
]


@pytest.mark.parametrize(("name", "options", "area"), THROUGH_THE_KERNEL)
def test_trimmed_and_analytic_faces(name, options, area, shared):
    pytest.importorskip("OCP")
    found = describe_surface(shared / "data/geometry" / name, units="mm", **options)
    assert found["area"] == pytest.approx(area, rel=2e-5)


def test_scans(shared):
    folder = shared / "data/geometry/outlines"
    assert read_surface(folder / "nefertiti.stl").area == pytest.approx(23.97271, rel=0.01)
    dogbone = read_surface(folder / "iso527_dogbone.stl", mid_surface=True)
    assert dogbone.project([[0, 10, 2]])[1] == pytest.approx(7.5)  # the gauge is 5 wide, and 4 thick


def test_a_gap_is_refused(shared):
    path = shared / "data/geometry/iges/test_pipe_out_true.igs"
    with pytest.raises(InputError, match=r"gap of up to 4\.27.*set tolerance to 8\.5 "):
        read_surface(path, patches=[0, 1, 2, 3])
    edges = read_surface(path, patches=[0, 1, 2, 3], tolerance=8.5).edges
    assert edges == [f"{k}:v{end}" for k in range(4) for end in (0, 1)]
