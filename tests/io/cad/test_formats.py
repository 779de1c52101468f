"""Each format, on files written from its description: a quarter cylinder of radius 2 and height 3."""

import json
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import Circle, plate_with_hole, rectangle, sphere
from dolfinx_klshell.io.cad import describe_surface, draw_surface, read_surface, write_surface

C = 0.5**0.5
POINTS = np.array([[x, y, z] for z in (0, 3) for x, y in [(2, 0), (2, 2), (0, 2)]], dtype=float)  # u fastest
WEIGHTS = np.array([1, C, 1] * 2)
MIDDLE = np.array([2 * C, 2 * C, 1.5])


def nurbs(knots=(0, 0, 0, 4, 4, 4, 0, 0, 1, 1), ranges=(0, 4, 0, 1)):
    return [128, 2, 1, 2, 1, 0, 0, 0, 0, 0, *knots, *WEIGHTS, *POINTS.ravel(), *ranges]


def iges(*entities, transforms=None, delimiters="1H,,1H;,", comma=",", scale=1.0):
    """Entity k is at directory line 2k + 1."""
    header = f"3Ha,b,,,,32,38,6,308,15,,{scale},2,2HMM;".replace(",", comma)
    directory, parameters = [], []
    for k, entity in enumerate(entities):
        fields = [f"{x:.9E}".replace("E", "D") if isinstance(x, float) else str(x) for x in entity]
        text = [f + comma for f in fields[:-1]] + [fields[-1] + ";"]
        lines = [f"{''.join(text[i : i + 3]):64}{2 * k + 1:8}" for i in range(0, len(text), 3)]
        first = [entity[0], len(parameters) + 1, 0, 0, 0, 0, (transforms or {}).get(2 * k + 1, 0), 0, 0]
        directory += ["".join(f"{n:8}" for n in row) for row in (first, [entity[0], 0, 0, len(lines), 0])]
        parameters += lines
    sections = zip("SGDPT", [["Prüfkörper"], [delimiters + header], directory, parameters, [""]], strict=True)
    return "".join(f"{line:72}{s}{n:7}\n" for s, lines in sections for n, line in enumerate(lines, start=1))


def wrapped(corners):
    """A face bounded by a polygon in the parameter plane."""
    lines = [[110, *a, 0, *b, 0] for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    loop = [102, len(lines), *range(9, 9 + 2 * len(lines), 2)]
    return [[144, 3, 1, 0, 5], nurbs(), [142, 0, 3, 7, 0, 1], loop, *lines]


def bounded(height):
    """A face bounded by curves in space: an arc, and a straight edge."""
    boundary = [141, 0, 1, 3, 2, 7, 1, 0, 9, 1, 0]
    return [[143, 0, 3, 1, 5], nurbs(), boundary, [100, height, 0, 0, 2, 0, 0, 2], [110, 2, 0, 0, 2, 0, 3]]


def geomdl(**changes):
    order = [0, 3, 1, 4, 2, 5]
    entry = {"degree_u": 2, "degree_v": 1, "size_u": 3, "size_v": 2}
    entry |= {"knotvector_u": [0, 0, 0, 1, 1, 1], "knotvector_v": [0, 0, 1, 1]}
    entry["control_points"] = {"points": POINTS[order].tolist(), "weights": WEIGHTS[order].tolist()}
    return json.dumps({"shape": {"type": "surface", "count": 1, "data": [entry | changes]}})


GISMO = f"""
<!-- before the declaration -->
<?xml version="1.0" encoding="UTF-8"?>
<xml><!-- <Geometry type="TensorNurbs2"/> -->
 <Geometry type="TensorNurbs2" id="7"><Basis type="TensorNurbsBasis2"><Basis type="TensorBSplineBasis2">
  <Basis type="BSplineBasis" index="1"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
  <Basis type="BSplineBasis" index="0"><KnotVector degree="2">0 0 0 1 1 1</KnotVector></Basis>
  </Basis><weights>{" ".join(map(str, WEIGHTS))}</weights></Basis>
  <coefs geoDim="3">{" ".join(map(str, POINTS.ravel()))}</coefs>
 </Geometry>
</xml>"""

GOOD = {
    "geomdl": geomdl(),
    "gismo": GISMO,
    "iges": iges(nurbs()),
    "wrapped": iges([144, 3, 0, 0, 0], nurbs()),
    "wrapped with its own border": iges(*wrapped([(0, 0), (4, 0), (4, 1), (0, 1)])),
    "bounded by its own border": iges(*bounded(3)),
    "default delimiters": iges(nurbs(), delimiters=",,"),
    "other delimiters": iges(nurbs(), delimiters="1H//1H;/", comma="/"),
    "no range": iges(nurbs(ranges=())),
    "wrong last knot": iges(nurbs(knots=(0, 0, 0, 4, 4, 0, 0, 0, 1, 7))),
    "no line ends": iges(nurbs()).replace("\n", ""),
}


@pytest.mark.parametrize("name", GOOD)
def test_quarter_cylinder(name, saved):
    surface = read_surface(saved(GOOD[name]))
    assert surface.area == pytest.approx(3 * np.pi)
    assert surface.evaluate([[0.5, 0.5], [1, 0]]) == pytest.approx(np.array([MIDDLE, [0, 2, 0]]), abs=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["geomdl", "gismo", "iges"])
def test_encodings_and_line_ends(name, encoding, saved):
    description = describe_surface(saved(GOOD[name].replace("\n", "\r\n"), encoding))
    assert json.loads(json.dumps(description)) == {
        "kind": "geometry",
        "format": name,
        "units": "mm" if name == "iges" else None,
        "patches": 1,
        "degrees": [[2, 1]],
        "elements": [[1, 1]],
        "area": pytest.approx(3 * np.pi),
        "seams": [],
        "poles": [],
        "edges": ["u0", "u1", "v0", "v1"],
    }


def test_iges_transforms_units_scale_and_range(saved):
    turn, shift = [124, 0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0], [124, 1, 0, 0, 10, 0, 1, 0, 0, 0, 0, 1, 0]
    for transforms in ({3: 5, 1: 7}, {3: 5, 5: 7}):
        path = saved(iges([144, 3, 0, 0, 0], nurbs(), turn, shift, transforms=transforms, scale=2.0))
        x = read_surface(path, units="m").evaluate([0.5, 0.5])[0]
        assert x == pytest.approx(np.array([10 - 2 * C, 2 * C, 1.5]) / 2000)
    assert read_surface(saved(iges(nurbs(ranges=(2, 4, 0.25, 0.75))))).area == pytest.approx(0.75 * np.pi)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (iges([110, 0, 0, 0, 1, 1, 1]), "no NURBS surface"),
        (iges(nurbs(), [120, 0, 0, 0, 1]), r"face 1 \(entity 120 at D3\)"),
        (iges([144, 3, 0, 1, 0, 5], nurbs()), r"face 0 \(entity 144 at D1\)"),
        (iges(*bounded(2)), r"face 0 \(entity 143 at D1\)"),
        (iges(nurbs(), nurbs()), "on top of each other"),
        (iges(nurbs(), [124, *[0] * 12], transforms={1: 3, 3: 3}), "refers to itself"),
        (iges(nurbs())[:-400], "cut short|no IGES record"),
        (iges([128, 10**9, 10**9, 2, 2]), "end too early"),
        (geomdl(trims={"count": 1, "data": [{}]}), "trimmed"),
        (geomdl(size_u=4), "knotvector_u"),
        (geomdl()[:-5], "line 1 column"),
        ('<!DOCTYPE xml [<!ENTITY a "1">]><xml>&a;</xml>', "entities are not expanded"),
        (GISMO.replace('"TensorNurbs2" id', '"THBSpline2" id'), 'id="7".*THBSpline2'),
        (GISMO.replace("0 0 1 1", "0 0 0,5 1 1"), "0,5"),
        ("ISO-10303-21;\nHEADER;", "cut short"),
        ("x,y,z", "no surface file"),
        ("", "empty"),
    ],
    ids=lambda value: value if 0 < len(value) < 60 else "file",
)
def test_refusals_name_the_file(text, message, saved):
    path = saved(text)
    with pytest.raises(InputError, match=message) as error:
        read_surface(path)
    assert str(path) in str(error.value)


@pytest.mark.parametrize("scale", [1.0, 2.0])
def test_iges_trimmed_in_its_parameters(scale, saved):
    pytest.importorskip("OCP")
    # The cut is symmetric about the middle, so it halves the area however u runs with the angle.
    surface = read_surface(saved(iges(*wrapped([(0, 0), (4, 0), (4, 1)]), scale=scale)))
    assert (surface.area, surface.edges) == (pytest.approx(1.5 * np.pi / scale**2), ["outer"])
    shaved = read_surface(saved(iges(*wrapped([(0, 0), (4, 0), (4, 0.9995), (0, 0.9995)]))))
    assert shaved.area == pytest.approx(0.9995 * 3 * np.pi)


def test_iges_blocks_stand_in_their_places(saved):
    pytest.importorskip("OCP")
    block = [308, 0, "1Ha", 1, 1]
    surface = read_surface(saved(iges(nurbs(), block, [408, 3, 0, 0, 0, 1], [408, 3, 0, 0, 3, 1])))
    assert (surface.area, len(surface.seams)) == (pytest.approx(6 * np.pi), 1)


def test_without_the_kernel_a_trimmed_face_is_refused(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "OCP", None)
    with pytest.raises(InputError, match=r"face 0 .* trimmed .* pip install"):
        read_surface(saved(iges(*wrapped([(0, 0), (4, 0), (4, 1)]))))
    assert read_surface(saved(GOOD["wrapped with its own border"])).area == pytest.approx(3 * np.pi)


def test_geomdl_trimming_curves(saved):
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    hole = {"type": "freeform", "points": (square * [1, 0.1] + [0, 0.2]).tolist()}
    kept = {"type": "spline", "degree": 1, "knotvector": [0, 0, 1, 2, 3, 4, 4], "reversed": 1}
    kept["control_points"] = {"points": (square * [1, 0.5]).tolist()}
    surface = read_surface(saved(geomdl(trims={"count": 2, "data": [hole, kept]})))
    assert surface.area == pytest.approx(0.4 * 3 * np.pi)
    with pytest.raises(InputError, match="is open at"):
        read_surface(saved(geomdl(trims={"data": [hole | {"points": hole["points"][:-1]}]})))
    with pytest.raises(InputError, match="Update it"):
        read_surface(saved(geomdl().replace("{", '{"klshell_format": 2, ', 1)))


def test_faces_can_be_chosen(saved):
    path = saved(iges([120, 0, 0, 0, 1], nurbs()))
    assert read_surface(path, patches=[1]).area == pytest.approx(3 * np.pi)
    with pytest.raises(InputError, match="from 0 to 1"):
        read_surface(path, patches=[2])
    with pytest.raises(InputError, match="Choose from"):
        read_surface(path, patches=[1], units="cubits")


@settings(max_examples=120, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    name=st.sampled_from(sorted(GOOD)),
    where=st.floats(0, 1),
    junk=st.sampled_from(["", *'0195-.,;"[{< \nHE', "99", "nan", "1e999", "null"]),
)
def test_a_damaged_file_gives_a_surface_or_a_clear_error(name, where, junk, saved):
    text = GOOD[name]
    filled = [i for i, letter in enumerate(text) if letter != " "]
    k = filled[int(where * (len(filled) - 1))]
    with suppress(InputError):
        assert read_surface(saved(text[:k] + junk + text[k + max(1, len(junk)) :])).area > 0


def test_rhino(tmp_path):
    rhino = pytest.importorskip("rhino3dm")
    model, path = rhino.File3dm(), tmp_path / "model.3dm"
    model.Settings.ModelUnitSystem = rhino.UnitSystem.Centimeters
    model.Objects.AddBrep(rhino.Sphere(rhino.Point3d(9, 0, 0), 2).ToBrep())
    model.Objects.AddBrep(rhino.Brep.CreateFromBoundingBox(rhino.BoundingBox(0, 0, 0, 1, 2, 3)))
    model.Write(str(path))
    assert read_surface(path, patches=[0], units="mm").area == pytest.approx(1600 * np.pi)
    box = read_surface(path, patches=range(1, 7))
    assert (box.area, len(box.seams), box.edges) == (pytest.approx(22), 12, [])
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=r"damaged|no NURBS"):
        read_surface(path)


@pytest.mark.parametrize(
    "surface",
    [
        sphere(2),
        plate_with_hole(80, 20, (40, 10), 4),
        rectangle(4, 2).trimmed(Circle([2, 1], 1.5), [Circle([2, 1], 0.5, name="bore")]),
    ],
)
def test_write_and_draw(surface, tmp_path):
    write_surface(tmp_path / "a.json", surface.refined(3))
    again = read_surface(tmp_path / "a.json")
    assert again.area == pytest.approx(surface.area)
    assert (again.seams, again.poles, again.edges) == (surface.seams, surface.poles, surface.edges)
    draw_surface(again, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="cannot be written"):
        write_surface(tmp_path / "absent" / "a.json", surface)
