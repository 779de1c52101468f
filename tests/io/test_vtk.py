"""VTK's XML files, written here from the format's description."""

import base64
import lzma
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.vtk import VtkFile

POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0.5]])
PACKERS = {None: None, "vtkZLibDataCompressor": zlib.compress, "vtkLZMADataCompressor": lzma.compress}


def vtu(form, compressor=None, order="<", word="u4", pieces=1):
    appended = []

    def array(name, values, kind):
        values = np.asarray(values, order + kind)
        width = values.shape[1] if values.ndim > 1 else 1
        name = f'Name="{name}" NumberOfComponents="{width}" type="{"Float64" if kind == "f8" else "Int32"}"'
        if form == "ascii":
            return f'<DataArray {name} format="ascii">{" ".join(map(str, values.ravel()))}</DataArray>'
        data = values.tobytes()
        header = [len(data)]
        if compressor:
            blocks = [PACKERS[compressor](data[i : i + 64]) for i in range(0, len(data), 64)]
            header, data = [len(blocks), 64, len(data) % 64, *map(len, blocks)], b"".join(blocks)
        parts = np.array(header, order + word).tobytes(), data
        data = b"".join(parts if form == "raw" else map(base64.b64encode, parts))
        if form == "binary":
            return f'<DataArray {name} format="binary">\n{data.decode()}\n</DataArray>'
        appended.append(data)
        return f'<DataArray {name} format="appended" offset="{sum(map(len, appended[:-1]))}"/>'

    text = (
        f'<?xml version="1.0"?><VTKFile type="UnstructuredGrid" header_type="UInt{8 * int(word[1])}" '
        f'byte_order="{"Big" if order == ">" else "Little"}Endian" compressor="{compressor or ""}"><Grid>'
    )
    for _ in range(pieces):
        cells = {"connectivity": [0, 1, 2, 3, 1, 4, 2, 0, 4], "offsets": [4, 7, 9], "types": [9, 5, 3]}
        text += (
            f'<Piece NumberOfPoints="5"><Points>{array("x", POINTS, "f8")}</Points>'
            f"<PointData>{array('U', POINTS / 8, 'f8')}</PointData>"
            f"<Cells>{''.join(array(name, values, 'i4') for name, values in cells.items())}</Cells></Piece>"
        )
    tail = f'<AppendedData encoding="{form}">\n_'.encode() + b"".join(appended) + b"\n</AppendedData>"
    return f"{text}</Grid>".encode() + tail * bool(appended) + b"</VTKFile>"


@pytest.mark.parametrize("compressor", PACKERS)
@pytest.mark.parametrize("form", ["ascii", "binary", "base64", "raw"])
@pytest.mark.parametrize(("order", "word"), [("<", "u4"), (">", "u8")])
def test_encodings(form, compressor, order, word, tmp_path):
    (tmp_path / "a.vtu").write_bytes(vtu(form, compressor, order, word, pieces=2))
    file = VtkFile(tmp_path / "a.vtu")
    assert file.points().tolist() == 2 * POINTS.tolist()
    assert (file.names, file.point_data("U").tolist()) == (["U"], 2 * (POINTS / 8).tolist())
    assert not file.has_volume()
    one = np.array([[1, 4, 2], [0, 1, 2], [0, 2, 3]])
    assert file.triangles().tolist() == [*one.tolist(), *(one + 5).tolist()]


def test_what_unpacks_to_too_much_is_refused(tmp_path):
    sizes = np.array([2, 64, 56], "<u4")
    content = vtu("raw", "vtkZLibDataCompressor").replace(
        sizes.tobytes(), (sizes << [0, 25, 0]).astype("<u4").tobytes()
    )
    (tmp_path / "a.vtu").write_bytes(content)
    with pytest.raises(InputError, match="unpacks to over"):
        VtkFile(tmp_path / "a.vtu").points()


@settings(
    max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from([vtu("ascii"), vtu("binary"), vtu("raw", "vtkZLibDataCompressor")]),
    st.floats(0, 1),
    st.integers(0, 3),
    st.sampled_from([b"", b"9", b"-1", b"\xff", b"\0", b" ", b"="]),
)
def test_damage_gives_a_result_or_a_message(tmp_path, content, place, length, piece):
    start = int(place * len(content))
    (tmp_path / "a.vtu").write_bytes(content[:start] + piece + content[start + length :])
    try:
        file = VtkFile(tmp_path / "a.vtu")
        assert file.triangles().max(initial=0) < len(file.points())
        assert all(file.point_data(name).ndim == 2 for name in file.names)
    except InputError as error:
        assert "a.vtu" in str(error)
