"""Small files in the layouts of real exports. lab_inputs/README.md says how each is to be read."""

import json
from pathlib import Path

import numpy as np
import pytest

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.cli import main
from dolfinx_klshell.inverse.data.positions import extents
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.dic import describe_measurement, read_measurement, read_series

pytestmark = pytest.mark.parallel

LAB = Path(__file__).with_name("lab_inputs")
X = np.array([[x, y, 1.0] for y in (10, 20) for x in (10, 20, 30)])
U = X * [0.1, -0.03, 0.5]

# The file: its options, its format, its dimension, and how many points are dropped.
FIELDS = {
    "matchid_short_names.csv": ({}, "matchid", 3, 0),
    "matchid_long_names.csv": ({}, "matchid", 3, 0),
    "mudic.csv": ({"pixel_size": 1}, "mudic", 2, 0),
    "davis10_masked.csv": ({}, "davis", 2, 3),
    "davis_masked.txt": ({"coordinates": "reference"}, "davis", 2, 3),
    "valid_column.csv": ({}, "table", 3, 3),
    "davis_tecplot.dat": ({}, "tecplot", 3, 3),
    "pyvale_2d.csv": ({"pixel_size": 1}, "pyvale", 2, 3),
    "sundic.csv": ({"units": "mm", "pixel_size": 1}, "sundic", 2, 0),
    "vic2d.csv": ({}, "vic2d", 2, 0),
    "abaqus_field.csv": ({}, "abaqus", 3, 0),
    "abaqus_report.rpt": ({}, "abaqus", 3, 0),
    "nodes_U_1.csv": ({"reference": LAB / "nodes.csv"}, "table", 2, 0),
    "aramis6_export.txt": ({}, "aramis", 3, 0),
    "units_on_positions_only.dat": ({"units": "mm"}, "table", 3, 0),
    "aldic_struct.mat": ({}, "aldic", 2, 0),
    "duodic_struct.mat": ({}, "duodic", 3, 0),
    "ncorr_struct.mat": ({}, "ncorr", 2, 0),
    "points.vtu": ({}, "vtk", 3, 0),
}


def said(data, kind="notes"):
    return " ".join(data.source[kind])


@pytest.mark.parametrize("name", FIELDS)
def test_fields(name, check):
    options, format, dimension, dropped = FIELDS[name]
    data, up = read_measurement(LAB / name, **options), [1, -1 if "pixel_size" in options else 1, 1]
    check(data, (X * up)[:, :dimension], (U * up)[:, :dimension], dropped)
    assert data.source["format"] == format
    assert ("dropped" in said(data)) == bool(dropped)


def test_one_component(comm):
    data = read_measurement(LAB / "w_only.csv")
    assert (data.count, data.components, extents(comm, data.points).tolist()) == (
        6,
        "z",
        [[10, 30], [10, 20]],
    )
    assert describe_measurement(LAB / "w_only.csv")["mean_displacement"][2] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("vic_average_history.csv", {}, "one point's history"),
        ("vic_point_history.csv", {}, "one point's history"),
        ("sundic.csv", {"units": "mm"}, "set `pixel_size`"),
        ("aldic_struct.mat", {"units": "mm"}, "set `pixel_size`"),
        ("nodes_U_1.csv", {}, "set `reference`"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(InputError, match=message):
        read_measurement(LAB / name, **options)


@pytest.mark.parametrize("name", ["Image.csv", "snap.csv", "davis_device.csv", "loads_kN.csv"])
def test_logs(name, check):
    arguments = [(LAB / "series/Image_*.csv", LAB / "series" / name)]
    for files in arguments + [(LAB / "series" / name,)] * (name != "davis_device.csv"):
        half, full = read_series(*files, full_load=500)
        assert [(m.name[:10], m.load_factor) for m in (half, full)] == [
            ("Image_0001", 0.5),
            ("Image_0002", 1),
        ]
        check(full, X, U)
        assert not full.source["warnings"]
        assert ("from kN to N" in said(full)) == (name in ("davis_device.csv", "loads_kN.csv"))
        assert half.reactions == ({"u1": {"x": 250}} if name == "loads_kN.csv" else {})


def test_a_force_on_the_reference_image():
    series = read_series(LAB / "series/loads_preload.csv", full_load=500)
    assert [(m.load_factor, m.source["reference_load_factor"]) for m in series] == [(0.57, 0.14), (1, 0.14)]
    assert "load of 70" in said(series[0], "warnings") and "reference_load_factor = 0.14" in said(series[0])
    series = read_series(LAB / "series/loads_preload.csv", full_load=430, tare=True)
    assert [(m.load_factor, m.source["warnings"]) for m in series] == [(0.5, []), (1, [])]


@pytest.mark.parametrize(("name", "edge"), [("a", "right"), ("b", "1:u1")])
def test_named_edges(name, edge):
    (data,) = Case(LAB / f"named_edges/{name}.toml").measurements(0)
    assert (data.reactions, data.dropped) == ({edge: {"x": 0.5}}, 0)


@pytest.mark.parametrize("name", ["matchid", "davis"])
def test_effect(name, folder):
    assert main(["identify", str(LAB / f"effect/{name}.toml"), "--out", str(folder)]) == 0
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["parameters"]["mu"]["mean"] == pytest.approx(1, rel=1e-3)
    assert ("masked" in " ".join(summary["notes"])) == (name == "davis")
