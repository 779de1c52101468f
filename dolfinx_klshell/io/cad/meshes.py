"""Triangle meshes and bare clouds: STL, PLY, OBJ and OFF through trimesh, and VTK's formats."""

import io
import logging
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry.cloud import as_points
from ...geometry.triangles import Triangles
from ..text import open_bytes, read_text, unicode_encoding
from ..vtk import VtkFile
from .model import located

MAX_BYTES = 2**30

_VTK = ("vtu", "vtp", "vts", "vtk")
_STARTS = {"ply": r"ply\s", "stl": r"solid\b.*\s+facet\s", "off": r"OFF\s", "vtu": r"(<\?xml.*\s*)?<VTKFile"}


def mesh_format(path: str | PathLike[str]) -> str | None:
    """The format of a mesh file, by its start or else by its name; None for any other file."""
    with open_bytes(path, 2**63) as file:
        head, size = file.read(1024), file.seek(0, 2)
    if size > 84 and size == 84 + 50 * int.from_bytes(head[80:84], "little"):
        return "stl"
    encoding, start = unicode_encoding(head)
    text, suffix = head[start:].decode(encoding, "replace").lstrip(), Path(path).suffix.lower()[1:]
    if suffix in _VTK:
        return suffix
    found = [name for name, pattern in _STARTS.items() if re.match(pattern, text)]
    return found[0] if found else suffix if suffix in ("stl", "ply", "obj", "off") else None


def is_mesh(path: str | PathLike[str]) -> bool:
    """Whether `read_mesh` is the reader for a file."""
    return mesh_format(path) is not None


def read_mesh(path: str | PathLike[str]) -> Triangles:
    """The distinct vertices of a file and its triangles, of which a bare cloud has none."""
    kind = mesh_format(path) or ""
    points, corners = _from_vtk(path) if kind in _VTK else _by_trimesh(path, kind)
    with located(path):
        if len(corners):
            return Triangles.cleaned(points, corners)
        return Triangles(np.unique(as_points(points, "The vertices", 3), axis=0), np.empty((0, 3), dtype=int))


def _from_vtk(path: str | PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    file = VtkFile(Path(path))
    if file.has_volume():
        raise InputError(f"{path}: It holds volume cells. Save its surface, with ParaView's Extract Surface.")
    return file.points(), file.triangles()


def _by_trimesh(path: str | PathLike[str], kind: str) -> tuple[np.ndarray, np.ndarray]:
    import trimesh

    with open_bytes(path, MAX_BYTES) as file:
        data = file.read()
    is_binary = {
        "stl": len(data) == 84 + 50 * int.from_bytes(data[80:84], "little"),
        "ply": b"format binary" in data[:1024],
    }.get(kind, False)
    damaged = InputError(f"{path}: This {kind.upper()} file is damaged or cut short. Export it again.")
    if not is_binary:
        if kind == "stl" and b"\0" in data and unicode_encoding(data)[0] == "utf-8":
            raise damaged
        text = read_text(path).strip() + "\n"
        if kind == "stl" and "endsolid" not in text[-300:].lower():
            raise damaged
        data = text.encode()
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            scene = trimesh.load_scene(io.BytesIO(data), file_type=kind, process=False, skip_materials=True)
            parts: list[Any] = [part for part in scene.geometry.values() if len(part.vertices)]
            starts = np.cumsum([0] + [len(part.vertices) for part in parts])
            faces = [np.reshape(getattr(part, "faces", []), (-1, 3)).astype(int) for part in parts]
            corners = np.vstack([own + start for own, start in zip(faces, starts, strict=False)])
            points = np.vstack([part.vertices for part in parts])
    except Exception:  # its parsers fail in many ways
        raise damaged from None
    # trimesh passes over missing rows.
    promised = re.search(rb"element face +(\d+)", data[:4096]) if kind == "ply" else None
    if promised and len(corners) < int(promised[1]):
        raise damaged
    return points, corners
