"""Meshes and drawings, on files written from the descriptions of their formats."""

import numpy as np
import pytest

from dolfinx_klshell import InputError
from dolfinx_klshell.io.cad import describe_surface, read_drawing, read_surface
from dolfinx_klshell.io.cad.meshes import read_mesh


def meshed(x, kept=True):
    """The points and triangles of a grid (n, m, 3), of the cells that are kept."""
    index = np.arange(x[..., 0].size).reshape(x.shape[:2])
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=2)
    quads = quads[np.broadcast_to(kept, quads.shape[:2])]
    return x.reshape(-1, 3), np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])


def frame():
    """A square of side 3, tilted, with a square hole of side 1."""
    x, y = np.mgrid[:4, :4]
    return meshed(np.dstack([0.6 * x, y, 0.8 * x]), np.arange(9).reshape(3, 3) != 4)


def rows(array, start=""):
    return "".join(start + " ".join(map(str, row)) + "\n" for row in array.tolist())


def stl(x, corners):
    facets = (f"facet normal 0 0 0\nouter loop\n{rows(t, 'vertex ')}endloop\nendfacet\n" for t in x[corners])
    return f"solid a\n{''.join(facets)}endsolid a\n".encode()


def binary_stl(x, corners):
    records = np.zeros(len(corners), [("normal", "<f4", 3), ("x", "<f4", (3, 3)), ("extra", "<u2")])
    records["x"] = x[corners]
    return b"solid, as some programs write".ljust(80) + len(corners).to_bytes(4, "little") + records.tobytes()


def ply(x, corners):
    header = f"ply\nformat ascii 1.0\nelement vertex {len(x)}\n" + "".join(
        f"property float {c}\n" for c in "xyz"
    )
    header += f"element face {len(corners)}\nproperty list uchar int vertex_indices\nend_header\n"
    return (header + rows(x) + rows(corners, "3 ")).encode()


def obj(x, corners):
    return ("# a comment\n" + rows(x, "v ") + rows(corners + 1, "f ")).encode()


def vtp(x, corners):
    arrays = {"connectivity": corners, "offsets": 3 * np.arange(1, len(corners) + 1)[None]}
    cells = "".join(
        f'<DataArray type="Int32" Name="{k}" format="ascii">{rows(a)}</DataArray>' for k, a in arrays.items()
    )
    return (
        f'<VTKFile type="PolyData"><PolyData><Piece NumberOfPoints="{len(x)}" NumberOfPolys="{len(corners)}">'
        f'<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">{rows(x)}</DataArray>'
        f"</Points><Polys>{cells}</Polys></Piece></PolyData></VTKFile>"
    ).encode()


@pytest.mark.parametrize("writer", [stl, binary_stl, ply, obj, vtp])
def test_formats(writer, tmp_path):
    x, corners = frame()
    corners[::3] = corners[::3, ::-1]
    path = tmp_path / f"scan.{writer.__name__[-3:]}"
    path.write_bytes(data := writer(x, corners))
    found = describe_surface(path)
    assert (found["area"], found["edges"]) == (pytest.approx(8, rel=1e-6), ["outer", "hole1"])
    if writer is not obj:  # which does not say how long it is
        path.write_bytes(data[:-40])
        with pytest.raises(InputError, match="scan"):
            read_mesh(path)


def test_a_tube_with_an_oblique_end(tmp_path):
    angle, t = np.mgrid[0 : 2 * np.pi : 49j, 0:1:2j]
    (tmp_path / "a.stl").write_bytes(
        stl(*meshed(np.dstack([np.cos(angle), np.sin(angle), t * (5 + np.cos(angle))])))
    )
    surface = read_surface(tmp_path / "a.stl")
    assert (surface.area, surface.edges) == (pytest.approx(10 * np.pi, rel=3e-3), ["v0", "v1"])


def test_a_closed_mesh_offers_faces_and_its_mid_surface(tmp_path):
    import trimesh

    pipe, path = trimesh.creation.annulus(4.5, 5.0, 20.0, sections=64), tmp_path / "pipe.stl"
    path.write_bytes(binary_stl(pipe.vertices, pipe.faces))
    found = describe_surface(path)
    assert (found["thickness"], len(found["faces"])) == (pytest.approx(0.5, rel=0.01), 4)
    with pytest.raises(InputError, match="Set mid_surface"):
        read_surface(path)
    assert read_surface(path, mid_surface=True).area == pytest.approx(2 * np.pi * 4.75 * 20, rel=3e-3)
    assert read_surface(path, patches=[2]).area == pytest.approx(np.pi * (5**2 - 4.5**2), rel=3e-3)


def test_what_is_lost_or_branches_is_said(tmp_path):
    x, corners = frame()
    path = tmp_path / "a.obj"
    path.write_bytes(obj(np.vstack([x, x / 2 + 10]), np.vstack([corners, corners + len(x)])))
    assert "20.0% less area than the mesh" in describe_surface(path)["warnings"][0]
    path.write_bytes(obj(np.vstack([x, [9, 9, 9]]), np.vstack([corners, [0, 5, len(x)]])))
    with pytest.raises(InputError, match=r"a\.obj: The surface branches: .* at \(0\.3, 0\.5, 0\.4\)"):
        read_surface(path)


@pytest.fixture
def drawing(tmp_path):
    """A strip 40 × 20 with one round end and two holes, among lines that are no edges."""
    import ezdxf

    document = ezdxf.new(units=4, setup=["linetypes"])
    space = document.modelspace()
    space.add_lwpolyline([(40, 0), (0, 0), (0, 20)])
    space.add_line((40, 20), (0, 20))
    space.add_line((0, 20), (40, 20))
    space.add_arc((40, 10), 10, -90, 90)
    space.add_lwpolyline([(26, 10, 1), (34, 10, 1)], format="xyb", close=True)
    document.blocks.new("bore").add_circle((0, 0), 1)
    space.add_blockref("bore", (10, 10), {"xscale": 3, "yscale": 2})
    space.add_line((-5, 10), (55, 10), {"linetype": "CENTER"})
    space.add_text("40")

    def saved():
        document.saveas(tmp_path / "part.dxf")
        return tmp_path / "part.dxf"

    return space, saved


def test_a_drawing(drawing):
    _, saved = drawing
    found = describe_surface(saved(), units="cm")
    assert found["area"] == pytest.approx((800 + (50 - 16 - 6) * np.pi) / 100, rel=2e-5)
    assert found["edges"] == ["outer", "hole1", "hole2"]
    moved = read_drawing(saved()).placed("m", 90, (1, 2))
    assert moved.outline.max(axis=0) == pytest.approx([1, 2.05], abs=1e-6)


@pytest.mark.parametrize(
    ("points", "close", "message"),
    [
        ([(1, 1), (2, 1), (2, 2)], False, r"is open at \(1, 1\)"),
        ([(1, 1), (3, 3), (3, 1), (1, 3)], True, r"crosses itself at \(2, 2\)"),
        ([(-9, -9), (99, -9), (99, 99), (-9, 99)], True, "frame"),
    ],
)
def test_bad_drawings(points, close, message, drawing):
    space, saved = drawing
    space.add_lwpolyline(points, close=close, dxfattribs={"layer": "other"})
    with pytest.raises(InputError, match=f"part.dxf: .*{message}.* choose a layer: 0, other"):
        read_drawing(saved())
    assert len(read_drawing(saved(), "0").holes) == 2
