"""Columns, units, weights and series."""

import subprocess
import sys

import numpy as np
import pytest

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import describe_measurement, read_measurement, read_series

parallel = pytest.mark.parallel


@parallel
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("x-coordinate [mm],y-coordinate [mm],x-displacement [mm],y-displacement [mm]", None),
        ("X (mm),Y (mm),Displacement (X),Displacement (Y)", None),
        ("x_mm,y_mm,u_x/mm,u_y/mm", None),
        ("x,y,längs,quer", {"ux": "Längs", "uy": 4}),
        ("a,b,c,d", ["a", "b", "c", "d"]),
        ("", ["x", "y", "ux", "uy"]),
        ("", [1, 2, 3, 4]),
    ],
)
def test_columns(header, columns, field, rows, write, check):
    x, u = (a[:, :2] for a in field)
    check(read_measurement(write(header + "\n" + rows(x, u)), columns=columns), x, u)


@parallel
def test_units(field, rows, write, check):
    x, u = (a[:, :2] for a in field)
    path = write(("x [mm],y [mm],ux [µm],uy [µm]\n" + rows(x, u)).encode("cp1252"))
    with pytest.raises(InputError, match=r"ux in um.*set `units`"):
        read_measurement(path)
    assert "`units`" in describe_measurement(path)["notes"][0]
    check(read_measurement(path, units="mm"), x, u / 1000)
    check(read_measurement(path, units="mm", file_units="inch"), 25.4 * x, 25.4 * u)
    check(read_measurement(write("x,y,ux,uy\n" + rows(x, u)), units="m"), x, u)


@parallel
@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x [mm],y [mm],u [m/s],v [m/s]", {}, "file_units"),
        ("x [mm],y [mm],u [px],v [px]", {"pixel_size": 1}, "do not fit"),
        ("x [mm],y [mm],u,v", {"units": "m"}, "file_units"),
        ("x [mm],y [mm],u [mm],v [mm]", {"pixel_size": 1}, "not in pixels"),
        ("x,y,u,v", {"pixel_size": -1}, "positive"),
        ("x,y,u,v", {"units": "px"}, "units must be one of"),
        ("x,y,u,v", {"format": "vic"}, "vic3d"),
        ("x,y,u,v", {"columns": {"x": 0}}, "count from 1"),
        ("x,y,u,v", {"columns": {"x": 1, "y": 1}}, "two roles"),
        ("x,y,u,v", {"columns": {"dx": 1}}, "maps some of"),
        ("x,y,u,v", {"weights": "w"}, "`weights` is no column"),
        ("x,y,u,v", {"weights": [1, 2, 3]}, "2 numbers"),
        ("x,y,u,v", {"reference": "0.csv"}, "remove `reference`"),
    ],
)
def test_refusals_name_the_key(header, options, message, write):
    with pytest.raises(InputError, match=message):
        read_measurement(write(header + "\n1,2,3,4\n"), **options)


@parallel
def test_weights(comm, field, rows, write):
    w = abs(field[1][::-1])
    path = write("x,y,z,ux,uy,uz,w,w2,w3\n" + rows(*field, w))
    for given, expected in [("w2", w[:, 1:2]), (["w", "w2", "w3"], w), (w, w), ([1, 1, 0], [1, 1, 0])]:
        assert (
            np.concatenate(comm.allgather(read_measurement(path, weights=given).weights)) == expected
        ).all()


@parallel
def test_rows_of_zeros_are_lost_points_unless_there_is_one(field, rows, write):
    text = "X,Y,Z,U,V,W\n" + rows(*field)
    assert read_measurement(write(text + "0,0,0,0,0,0\n")).dropped == 0
    assert read_measurement(write(text + "0,0,0,0,0,0\n" * 3)).dropped == 3


@pytest.fixture
def stages(field, rows, write):
    x, u = field
    for level in (0, 2, 10):
        write("x,y,z,ux,uy,uz\n" + rows(x, level * u), f"stage {level}.csv")


@parallel
def test_series_from_a_table(stages, field, write, check):
    text = "File;Load [N];u1_x;Remark\nstage 0.csv;0;0;\nstage 2.csv;50,5;;a b\nstage 10.csv;202;1,96;\n"
    low, high = read_series(write(text, "loads.csv"), full_load=202, crop=True)
    assert (low.load_factor, low.reactions, low.crop) == (0.25, {}, True)
    assert (high.load_factor, high.reactions) == (1.0, {"u1": {"x": 1.96}})
    check(high, field[0], 10 * field[1])


@parallel
def test_series_from_a_pattern(stages, folder, write):
    for loads in ([0, 0.2, 1], write("load_factor\n0\n0.2\n1\n", "loads.csv")):
        series = read_series(folder / "stage *.csv", loads)
        assert [(m.name, m.load_factor) for m in series] == [("stage 2.csv", 0.2), ("stage 10.csv", 1)]
    for loads, message in [(None, "set `loads`"), ([1, 2], "matches 3 files")]:
        with pytest.raises(InputError, match=message):
            read_series(folder / "stage *.csv", loads)


@parallel
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,load\nstage 2.csv,5\n", "set `full_load`"),
        ("file,force\nstage 2.csv,5\n", "set `full_load`"),
        ("file,weight\nstage 2.csv,5\n", "log_columns = { load"),
        ("file,load_factor\nstage 2.csv,1\nstage 10.csv,\n", "line 3"),
        ("file,load_factor\nstage 2.csv,\nstage 10.csv,1\n", "line 2"),
        ("file,load_factor,reaction\nstage 2.csv,1,5\n", "edge and axis"),
        ("file,load_factor\nstage 3.csv,1\n", "stage 3.csv: there is no such file"),
    ],
)
def test_bad_series(text, message, stages, write):
    with pytest.raises(InputError, match=message):
        read_series(write(text, "loads.csv"))


def test_a_table_needs_no_slow_import(write):
    script = (
        "import sys; from dolfinx_klshell.io.dic import read_measurement; read_measurement(sys.argv[1]);"
        "assert not {'h5py', 'scipy.io', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, write("x,y,u,v\n1,2,3,4\n")], check=True)
