"""Whatever a file holds, each parser gives a result or an error that names the file."""

import io
import json

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import describe_measurement, read_measurement, read_series
from dolfinx_klshell.io.dic.table import TextTable
from dolfinx_klshell.io.text import read_text

seeded = settings(
    max_examples=80, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

TEXTS = [
    "x,y,z,ux,uy,uz\n" + "1.5,2,3,0.1,0.2,0.3\n" * 3,
    '"X [mm]","Y [mm]","Z [mm]","U [mm]","V [mm]","W [mm]","sigma [pixel]"\n,,,,,,\n1,2,3,4,5,6,0.1\n',
    "# Units: length:mm\nid;x;y;z\n1;0,5;2;3\n2;1,5;2;3\n",
    '#DaVis 8 2D-vector "" "pixel" "" "pixel" "displacement" "pixel"\n6\t6\t0.5\t0.1\n6\t9\t0.5\t0.1\n',
    "***\nSUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA\n0,1,2,3,4,0.1\n",
    "x y u v ZNCC\nmm mm mm mm -\n1 2 3 4 0.99\n",
    "file,load_factor,u1_x\nfield.csv,0.5,1\n",
]
PIECES = [*'\n\r\t ,;|"#.-e019x[]\0\x1a−µ\x85', "nan", "1e999", "\n\n", "1,234"]


def result_or_message(read, path):
    try:
        return read(path)
    except InputError as error:
        assert path.name in str(error) or str(path.parent) in str(error)


def edits(pieces):
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), pieces), max_size=5)


def edited(content, changes):
    for place, length, piece in changes:
        start = int(place * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


@settings(seeded, max_examples=300)
@given(st.sampled_from(TEXTS), edits(st.sampled_from(PIECES)), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_edited_text(write, text, changes, encoding):
    path = write(edited(text, changes).encode(encoding, errors="replace"))
    for read in (read_measurement, read_series):
        result_or_message(read, path)
    json.dumps(result_or_message(describe_measurement, path), allow_nan=False)


@seeded
@given(st.binary(max_size=200))
def test_any_bytes(write, content):
    for read in (read_text, read_measurement):
        result_or_message(read, write(content))


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "h5"])
@seeded
@given(edits(st.binary(max_size=4)))
def test_damaged_binary(request, write, suffix, changes):
    file, arrays = io.BytesIO(), dict(zip("xyuv", np.arange(20.0).reshape(4, 5), strict=True))
    if suffix == "npy":
        np.save(file, np.ones((5, 4)))
    elif suffix == "npz":
        np.savez(file, **arrays)
    elif suffix == "mat":
        savemat(file, arrays, format="4")
    else:
        with request.getfixturevalue("h5py").File(file, "w") as hdf5:
            hdf5.update(arrays)
    result_or_message(read_measurement, write(edited(file.getvalue(), changes), f"field.{suffix}"))


@settings(seeded, max_examples=200)
@given(
    st.lists(st.lists(st.floats(-1e9, 1e9) | st.none(), min_size=4, max_size=4), max_size=12),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.5E}", '"{:g}"']),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_numbers_come_back_as_written(write, rows, marks, form, end):
    delimiter, decimal = marks
    rows = [[None if v is None else form.format(v) for v in row] for row in [*rows, [0.5] * 4] if any(row)]
    gap = "nan" if delimiter == " " else ""
    lines = [delimiter.join(gap if v is None else v.replace(".", decimal) for v in row) for row in rows]
    table = TextTable(write(end.join([delimiter.join("abcd"), *lines, ""])), MPI.COMM_SELF)
    assert list(table.names) == list("abcd")
    values = table.read([0, 1, 2, 3])
    np.testing.assert_array_equal(
        values, [[np.nan if v is None else float(v.strip('"')) for v in r] for r in rows]
    )
