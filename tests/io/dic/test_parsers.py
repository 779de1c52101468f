"""Files of several stages, and others that are no plain table, written here from their descriptions."""

import io
import re
import struct
import tracemalloc
import zipfile
import zlib
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import describe_measurement, limits, read_measurement, read_series
from dolfinx_klshell.io.dic.arrays import import_h5py
from dolfinx_klshell.io.dic.parsers import mat5

parallel = pytest.mark.parallel
seeded = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

X = np.array([[x, y, 0.0] for y in (4, 8, 12) for x in (4, 8, 12, 16)])
U = np.column_stack([X[:, 0] * X[:, 1] / 256, -X[:, 1] / 32, X[:, 0] / 16])
LEVELS = (0.5, 1.0, 2.0)


def cell(items):
    array = np.empty(len(items), object)
    for k, item in enumerate(items):
        array[k] = item
    return array


def mat(variables, version):
    """Here a dict is a struct, a list is a cell array, and a tuple of dicts is a struct array."""
    buffer = io.BytesIO()
    if version != "7.3":

        def convert(value):
            if isinstance(value, tuple):
                rows = [tuple(convert(entry).values()) for entry in value]
                return np.array(rows, [(name, object) for name in value[0]])
            if isinstance(value, dict):
                return {name: convert(item) for name, item in value.items()}
            return cell([*map(convert, value)]) if isinstance(value, list) else value

        savemat(buffer, convert(variables), do_compression=version == "7")
        return buffer.getvalue()

    if find_spec("h5py") is None:
        pytest.skip("h5py is absent")
    h5py = import_h5py()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")

        def references(items):
            return np.array([[put(store, f"r{len(store)}", item).ref] for item in items], h5py.ref_dtype)

        def put(group, name, value):
            if isinstance(value, dict | tuple):
                made, kind = group.create_group(name), "struct"
                for field in value if isinstance(value, dict) else value[0]:
                    if isinstance(value, dict):
                        put(made, field, value[field])
                    else:
                        made[field] = references([entry[field] for entry in value])
            elif isinstance(value, list):
                made, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
                made[...] = references(value)
            elif isinstance(value, str):
                made, kind = group.create_dataset(name, data=np.array([[*map(ord, value)]], "u2").T), "char"
            else:
                made, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
            made.attrs["MATLAB_class"] = np.bytes_(kind)
            return made

        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


def ncorr(version):
    def grid(values):
        return np.pad(values.reshape(3, 4), ((1, 0), (1, 2)))

    stages = tuple(
        {
            "plot_u_dic": grid(9 * U[:, 0]),
            "plot_u_ref_formatted": grid(k * U[:, 0]),
            "plot_v_ref_formatted": grid(k * U[:, 1]),
            "roi_ref_formatted": {"mask": grid(np.ones(12, "u1"))},
        }
        for k in LEVELS
    )
    info = {"pixtounits": 0.5, "spacing": 7.0, "units": "mm"}
    return mat(
        {
            "current_save": {"gs": np.ones((9, 9))},
            "data_dic_save": {"dispinfo": info, "displacements": stages},
        },
        version,
    )


def multidic(version):
    pairs = [{"Points3D": [(X + k * U)[rows] for k in (0, *LEVELS)]} for rows in (slice(5), slice(5, None))]
    return mat({"DIC3DAllPairsResults": pairs}, version)


def aldic(version, **others):
    results = [{"U": k * U[:, :2].reshape(-1, 1)} for k in LEVELS]
    return mat({"DICmesh": {"coordinatesFEM": X[:, :2]}, "ResultDisp": results, **others}, version)


def own_struct(version):
    names = ["x", "y", "z", "ux", "uy", "uz"]
    return mat({"data": tuple(dict(zip(names, (*X.T, *(k * U).T), strict=True)) for k in LEVELS)}, version)


def lines(*columns, delimiter=" "):
    return "".join(delimiter.join(f"{v:.10g}" for v in row) + "\n" for row in np.column_stack(columns))


def report():
    text = "Field Output Report\n"
    for n, k in enumerate(LEVELS, 1):
        for name, values in (("COORD.COOR", X + k * U), ("U.U", k * U)):
            text += f"Source 1\n---------\n\n   Step: Pull\n   Frame: Increment {n}: Step Time = {k}\n\n"
            for part, rows in (("A-1", values[:7]), ("B-1", values[7:])):
                text += f"Field Output reported at nodes for part: {part}\n\n"
                text += f"  Node Label {name}1 {name}2 {name}3\n  @Loc 1 @Loc 1 @Loc 1\n{'-' * 40}\n"
                text += (
                    lines(1 + np.arange(len(rows)), rows)
                    + "\n Minimum 1 2 3\n At Node 1 2 3\n\n Total 4 5 6\n"
                )
    return text


def abaqus_csv():
    header = "ODB Name,Step,Frame,Part Instance Name,Node Label,X,Y,Z,U-Magnitude,U-U1,U-U2,U-U3\n"
    return "".join(
        header + re.sub("(?m)^(?=.)", f"a.odb,S,Increment {n}: Step Time = {k},P,", body)
        for n, k in enumerate(LEVELS, 1)
        for body in [lines(np.arange(12), X, X[:, 0], k * U, delimiter=",")]
    )


def tecplot(packing):
    text = 'TITLE = "test"\n# remark\nVARIABLES = "x [mm]"\n"y [mm]", "z [mm]" "u [mm]" "v [mm]" "w [mm]"\n'
    for k in LEVELS:
        size = "N=12, E=1, ET=TRIANGLE" if "FE" in packing else "I=4, J=3"
        text += f'ZONE T="I=9", {size},\n F={packing}, SOLUTIONTIME={k}\n'
        values = np.column_stack([X, k * U])
        text += lines(values.T.reshape(-1, 9) if "BLOCK" in packing else values) + "1 2 3\n" * (
            "FE" in packing
        )
    return text


def workbook():
    from openpyxl import Workbook

    book, buffer = Workbook(), io.BytesIO()
    for k in LEVELS:
        sheet = book.create_sheet()
        for row in (["Specimen 3"], [], ["x", "y", "z", "ux", "uy", "uz"], ["mm"] * 6):
            sheet.append(row)
        for row in np.column_stack([X, k * U]).tolist():
            sheet.append(row)
    book.move_sheet(book.worksheets[0], 3)
    book.worksheets[-1].append(["Temperature", 21])
    book.save(buffer)
    return buffer.getvalue()


def staged_table():
    return "stage,x,y,z,ux,uy,uz\n" + "".join(
        lines(np.full(12, n), X, k * U, delimiter=",") for n, k in enumerate(LEVELS, 1)
    )


# How to write it, its format, its dimension, and the number of its second level.
FILES = {
    **{
        f"{write.__name__} {version}": (lambda write=write, version=version: write(version), *rest)
        for write, *rest in [
            (ncorr, "ncorr", 2, 2),
            (multidic, "duodic", 3, 3),
            (aldic, "aldic", 2, 2),
            (own_struct, "table", 3, 2),
        ]
        for version in ("5", "7", "7.3")
    },
    "report": (report, "abaqus", 3, 2),
    "abaqus csv": (abaqus_csv, "abaqus", 3, 2),
    **{f"tecplot {p}": (lambda p=p: tecplot(p), "tecplot", 3, 2) for p in ("POINT", "BLOCK", "FEPOINT")},
    "workbook": (workbook, "table", 3, 2),
    "staged table": (staged_table, "table", 3, 2),
}
TEXTS = [name for name in FILES if re.match("report|abaqus|tecplot|staged", name)]


@parallel
@pytest.mark.parametrize("name", FILES)
def test_stages(name, write, check):
    content, format, d, second = FILES[name]
    path = write(content())
    data = read_measurement(path, frame=second)
    check(data, X[:, :d], U[:, :d])
    assert (data.source["format"], data.name) == (format, f"field.csv, frame {second}")
    assert "taken to be the" not in " ".join(data.source["notes"])  # the first stage has settled that

    series = read_series(path, [0] * (second - 2) + [*LEVELS])
    for level, data in zip(LEVELS, series, strict=True):
        assert data.load_factor == level
        check(data, X[:, :d], level * U[:, :d])
    for options, message in [({}, "set `frame`"), ({"frame": 9}, "has no frame 9")]:
        with pytest.raises(InputError, match=message):
            read_measurement(path, **options)


def german(text):
    return re.sub(
        r"(?<=[0-9])\.(?=[0-9])", ",", text.replace(",", ";") if ",X," in text or ",x," in text else text
    )


RESAVED = {
    "Windows": lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "returns": lambda t: t.replace("\n", "\r"),
    "capitals": str.upper,
    "blank lines and padding": lambda t: "\n" + t.replace("\n", "  \n\n"),
    "decimal commas": german,
}


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("name", [name for name in TEXTS if name != "tecplot BLOCK"])
def test_saved_again(name, form, write, check):
    check(read_measurement(write(RESAVED[form](FILES[name][0]())), frame=2), X, U)


@pytest.mark.parametrize("name", [name for name in FILES if not re.search("own|[cg] 7$|FE", name)])
@seeded
@given(
    st.floats(0, 1), st.integers(0, 9), st.sampled_from([b"", b"\0", b"\xff\xff\xff\x7f", b"9", b"\n", b"-"])
)
def test_damage_gives_a_result_or_a_message(write, name, place, length, piece):
    content = _content(name)
    start = int(place * len(content))
    length = len(piece) if name not in TEXTS and length else length
    try:
        assert describe_measurement(write(content[:start] + piece + content[start + length :]))["points"] > 0
    except InputError as error:
        assert "field.csv" in str(error)


@cache
def _content(name):
    return content.encode() if isinstance(content := FILES[name][0](), str) else content


arrays = st.builds(
    lambda shape, kind: np.arange(np.prod(shape)).reshape(shape).astype(kind),
    st.lists(st.integers(1, 4), min_size=2, max_size=3),
    st.sampled_from(["f8", "f4", "i1", "u2", "i4", "i8"]),
)
trees = st.recursive(
    arrays | st.text("abµ ", min_size=1, max_size=4).map(lambda text: f"<{text}>"),
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3) | st.dictionaries(st.sampled_from("abc"), inner, min_size=1)
    ),
    max_leaves=6,
)


@seeded
@given(trees, st.sampled_from(["5", "7"]))
def test_what_scipy_saves_comes_back(write, tree, version):
    def expected(value):
        if isinstance(value, dict):
            return [{name: expected(item) for name, item in value.items()}]
        return [*map(expected, value)] if isinstance(value, list) else value

    np.testing.assert_equal(
        mat5.load(write(mat({"v": tree}, version)), lambda *_: True), {"v": expected(tree)}
    )


@parallel
def test_incremental_aldic_is_not_taken_for_total(write, check):
    path = write(aldic("5", DICpara={"ImgSeqIncUnit": 1}))
    with pytest.raises(InputError, match="incremental"):
        read_measurement(path, frame=2)
    totals = [3 * k * U[:, :2].reshape(-1, 1) for k in LEVELS]
    path = write(aldic("5", DICpara={"ImgSeqIncUnit": 1}, ResultInc2AccDisp=totals))
    check(read_measurement(path, frame=2), X[:, :2], 3 * U[:, :2])


@parallel
def test_a_report_with_the_nodes_of_its_input_file(write, check):
    nodes = write(
        "*Heading\n** a\n*Node\n" + lines(12 - np.arange(12), X[::-1], delimiter=", ") + "*Element\n1, 2\n",
        "a.inp",
    )
    path = write("Field Output Report\n Node U.U1 U.U2 U.U3\n Label @Loc 1\n" + lines(1 + np.arange(12), U))
    check(read_measurement(path, reference=nodes), X, U)


@parallel
def test_pyvale_stereo(write, check):
    names = [
        "subset_x",
        "subset_y",
        "disp_u",
        "disp_v",
        "stereo_disp_u_px",
        "stereo_disp_v_px",
        "stereo_converged",
    ]
    names += [f"stereo_disp_{a}_mm" for a in "uvw"] + [f"stereo_{a}_mm" for a in "xyz"]
    path = write(" ".join(names) + "\n" + lines(X, X, np.arange(12) > 0, U, X + U))
    check(read_measurement(path), X[1:], U[1:], dropped=1)


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


@parallel
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("B0001.vc7", b"\0\0\0\0\xfe\xff\x10\0" + bytes(range(248)), "binary file of DaVis"),
        ("a.tif", b"II*\0" + bytes(60), "an image"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(60), "Excel 97"),
        ("a.ods", archive(mimetype="a"), "spreadsheet"),
        ("a.z3d", archive(project="a"), "VIC-2D or VIC-3D"),
        ("a.zip", archive(a="a"), "zip archive"),
        ("a.odb", b"\x01\0\0\x07" * 3 + b"\0" * 9, "Abaqus output database"),
        ("a.plt", b"#!TDV112\0", "binary Tecplot"),
        ("a.pkl", b"\x80\x04\x95", "pickle"),
        ("a.vtk", b"# vtk DataFile Version 3.0\n", "legacy VTK"),
        ("a.pvd", b'<VTKFile type="Collection"></VTKFile>', "VTK file of type Collection"),
        ("a.mat", mat({"notes": ["a", "b"]}, "5"), "MATLAB file that is not from.*notes"),
        ("a.dat", tecplot("POINT")[:-20], "zone 3.*cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 10 else "",
)
def test_what_is_not_read_is_named(name, content, message, write):
    with pytest.raises(InputError, match=message):
        read_measurement(write(content, name))


@pytest.mark.parametrize("name", ["ncorr 7", "multidic 7.3", "workbook"])
def test_the_limit_holds_for_what_is_unpacked(name, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over"):
        read_measurement(write(FILES[name][0]()), frame=2)


@pytest.mark.parametrize(("value", "message"), [(np.ones((3, 7)), "points"), ([1.0], "cells and fields")])
def test_a_declared_size_is_refused_before_it_is_made(value, message, write):
    content = mat({"x": value}, "5")
    body = content[128:160] + struct.pack("=ii", 10**5, 10**5) + content[168:]
    packed = zlib.compress(body)
    path = write(content[:128] + struct.pack("=II", 15, len(packed)) + packed)
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        read_measurement(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
