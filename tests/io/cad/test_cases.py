"""Fits, scans and drawings in a case file."""

import json

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.case import Case

RECTANGLE = "rectangle = { x = [0.0, 2.0], y = 1.0 }"
REST = """
elements = [8, 4]
[material]
law = "koiter"
E = 100.0
nu = 0.3
T = 0.1
[[support]]
type = "clamped"
edges = "outer"
"""


def pierced():
    x, y = np.mgrid[0.05:1.95:77j, 0.05:0.95:37j].reshape(2, -1)
    return np.column_stack([x, y, 0 * x])[np.hypot(x - 1, y - 0.5) > 0.25]


def write_files(folder):
    import ezdxf

    x = pierced()
    np.savetxt(
        folder / "cloud.csv", np.hstack([x, 0 * x]), delimiter=",", header="x,y,z,ux,uy,uz", comments=""
    )
    (folder / "scan.obj").write_text("v 0 0 0\nv 2 0 0\nv 0 1 0\nf 1 2 3\n")
    drawing = ezdxf.new(units=5)
    drawing.modelspace().add_lwpolyline([(-100, -50), (100, -50), (100, 50), (-100, 50)], close=True)
    drawing.modelspace().add_circle((0, 0), 20)
    drawing.saveas(folder / "part.dxf")


DRAWING, HOLE = '{ file = "part.dxf", units = "m", translation = [1.0, 0.5] }', 0.04 * np.pi


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("keys", "area", "holes"),
    [
        ('fit = { file = "cloud.csv", trim = true, offset = 0.05 }', 2 - HOLE, 1),
        ('fit = { file = "cloud.csv", trim = true, holes = [] }', 1.71, 0),
        (f'fit = {{ file = "cloud.csv", trim = true, outline = {DRAWING} }}', 2 - HOLE, 1),
        (
            'fit = { file = "cloud.csv", trim = true }\nholes = [{ center = [1, 0.5], radius = 0.2 }]',
            1.71 - HOLE,
            1,
        ),
        (f"rectangle = {{ x = [-1.0, 3.0], y = [-1.0, 2.0] }}\nouter = {DRAWING}", 2 - HOLE, 1),
        ('file = "part.dxf"\nunits = "m"', 2 - HOLE, 1),
        ('file = "scan.obj"', 1, 0),
    ],
)
def test_sources_of_an_outline(keys, area, holes, folder):
    on_root(MPI.COMM_WORLD, lambda: write_files(folder))
    on_root(MPI.COMM_WORLD, lambda: (folder / "case.toml").write_text(f"[geometry]\n{keys}{REST}"))
    found = Case(folder / "case.toml").describe()
    assert found["area"] == pytest.approx(area, rel=3e-3)
    assert (found["edges"], found["warnings"]) == (["outer", "hole1"][: 1 + holes], [])


def test_a_warning_reaches_terminal_summary_and_report(sheet):
    sheet.save("level.csv", pierced(), pierced() * sheet.strains)
    assert sheet.edit(RECTANGLE, "fit = true").run() == 0
    (warning,) = [w for w in json.loads((sheet.out / "summary.json").read_text())["warnings"] if "gap 1" in w]
    assert warning in sheet.printed.err
    assert "takes gap 1" in (sheet.out / "report.html").read_text()
    Case(sheet.path).shape.draw(sheet.folder / "gaps.png")
    assert (sheet.folder / "gaps.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("fit = { trim = true, holes = [3] }", "line 4: level.csv: holes lists the gaps [3]"),
        ('fit = { trim = true, holes = ["a"] }', "line 4: "),
        ('fit = { trim = true, outline = "absent.dxf" }', "absent.dxf: there is no such file"),
        ("fit = { offset = 0.1 }", "Set trim to true"),
        ("fit = true\nmid_surface = true", "line 5: mid_surface applies only"),
    ],
)
def test_bad_keys(keys, message, sheet):
    assert sheet.edit(RECTANGLE, keys).run() == 2
    assert message in sheet.printed.err
