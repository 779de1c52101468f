"""STEP, IGES and 3dm through the kernel, on solids whose areas are known in closed form."""

import numpy as np
import pytest
from numpy import pi

from dolfinx_klshell import InputError
from dolfinx_klshell.io.cad import describe_surface, draw_file, read_surface

occ = pytest.importorskip("OCP")
make, point = occ.BRepPrimAPI, occ.gp.gp_Pnt


def box(x, y, z, at=(0, 0, 0)):
    return make.BRepPrimAPI_MakeBox(point(*at), x, y, z).Shape()


def cylinder(radius, height, at=(0, 0, 0), axis=(0, 0, 1)):
    return make.BRepPrimAPI_MakeCylinder(
        occ.gp.gp_Ax2(point(*at), occ.gp.gp_Dir(*axis)), radius, height
    ).Shape()


def cut(solid, tool):
    return occ.BRepAlgoAPI.BRepAlgoAPI_Cut(solid, tool).Shape()


def plate():
    return cut(box(40, 20, 2), cylinder(4, 2, (15, 10, 0)))


@pytest.fixture
def written(tmp_path):
    def write(shape, kind="step", unit="MM"):
        path = tmp_path / "part"
        if kind == "step":
            writer = occ.STEPControl.STEPControl_Writer()
            occ.Interface.Interface_Static.SetCVal_s("write.step.unit", unit)
            writer.Model(True)
            writer.Transfer(shape, occ.STEPControl.STEPControl_AsIs)
        else:
            writer = occ.IGESControl.IGESControl_Writer(unit, int(kind == "iges solid"))
            writer.AddShape(shape)
        writer.Write(str(path))
        return path

    return write


@pytest.mark.parametrize(
    ("kind", "unit", "name", "size"),
    [
        ("step", "M", "m", 1e-3),
        ("step", "INCH", "inch", 1 / 25.4),
        ("iges", "CM", "cm", 0.1),
        ("iges solid", "MM", "mm", 1),
    ],
)
def test_a_plate_with_a_hole(kind, unit, name, size, written):
    path = written(plate(), kind, unit)
    found = describe_surface(path, join=False)
    assert (found["units"], found["patches"]) == (name, 7)
    assert found["area"] / size**2 == pytest.approx(2 * (800 - 16 * pi) + 240 + 16 * pi, rel=1e-5)
    largest = max(found["faces"], key=lambda face: face["area"])["face"]
    face = read_surface(path, units="mm", patches=[largest])
    assert (face.area, face.edges) == (pytest.approx(800 - 16 * pi, rel=1e-5), ["outer", "hole1"])


def test_a_thin_solid_offers_its_mid_surface(written, tmp_path):
    path = written(plate())
    assert "2 thick" in describe_surface(path)["warnings"][0]
    middle = read_surface(path, mid_surface=True)
    x, a_u, a_v = middle.evaluate([0.1, 0.1], 1)[0]
    assert (middle.area, x[2]) == pytest.approx((800 - 16 * pi, 1), rel=1e-5)
    assert np.cross(a_u, a_v)[2] > 0
    draw_file(path, tmp_path / "faces.png")
    assert (tmp_path / "faces.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("solid", "area", "thickness"),
    [
        (lambda: cut(cylinder(10, 30), cylinder(9.5, 30)), 2 * pi * 9.75 * 30, 0.5),
        (lambda: cut(box(20, 15, 30), box(20, 15, 30, (1, 1, 0))), 34 * 30, 1),
    ],
    ids=["pipe", "angle"],
)
def test_curved_and_folded_sheets(solid, area, thickness, written):
    found = describe_surface(written(solid()), mid_surface=True)
    assert (found["area"], found["thickness"]) == pytest.approx((area, thickness), rel=1e-5)
    assert (len(found["seams"]), found.get("warnings")) == (1, None)


def test_a_stepped_sheet_has_no_mid_surface(written):
    with pytest.raises(InputError, match="no sheet of even thickness"):
        read_surface(written(cut(box(40, 20, 2), box(15, 20, 1))), mid_surface=True)


@pytest.mark.parametrize(
    ("solid", "area"),
    [
        (lambda: make.BRepPrimAPI_MakeTorus(3, 1).Shape(), 12 * pi**2),
        (lambda: make.BRepPrimAPI_MakeCone(3, 0, 4).Shape(), 24 * pi),
        # A bore through the seam leaves a zone of height 2 √(R² − r²), and a cylinder as high.
        (
            lambda: cut(make.BRepPrimAPI_MakeSphere(5).Shape(), cylinder(3, 20, (-10, 0, 0), (1, 0, 0))),
            2 * pi * 8 * 8,
        ),
    ],
    ids=["torus", "cone", "bead"],
)
def test_analytic_faces(solid, area, written):
    assert read_surface(written(solid()), join=False).area == pytest.approx(area, rel=2e-5)


def test_a_damaged_file_does_not_lose_its_hole(written):
    path = written(plate())
    text = path.read_text()
    for damaged in (
        text[: len(text) // 2],
        text.replace("= CIRCLE(", "= CIRCUS("),
        text.replace("\n#31 =", "\n#99999 ="),
    ):
        path.write_text(damaged)
        with pytest.raises(InputError, match="part"):
            read_surface(path, join=False)


def test_rhino(tmp_path):
    rhino = pytest.importorskip("rhino3dm")
    model, path = rhino.File3dm(), tmp_path / "model.3dm"
    model.Objects.AddBrep(
        rhino.Brep.CreateTrimmedPlane(rhino.Plane.WorldXY(), rhino.Circle(2).ToNurbsCurve())
    )
    coin = rhino.Cylinder(rhino.Circle(rhino.Point3d(20, 0, 0), 10), 1)
    model.Objects.AddBrep(coin.ToBrep(True, True))
    model.Write(str(path))
    assert read_surface(path, patches=[0]).area == pytest.approx(4 * pi, rel=2e-5)
    middle = read_surface(path, patches=[1, 2, 3], mid_surface=True)
    assert (middle.area, middle.evaluate([0.5, 0.5])[0, 2]) == pytest.approx((100 * pi, 0.5), rel=2e-5)
