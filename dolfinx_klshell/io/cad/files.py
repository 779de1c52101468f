"""Read, describe and write surface files. The content decides the format, not the name."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ...geometry import Patch, Surface
from ..text import MAX_TEXT_BYTES, open_bytes, read_text
from . import geomdl, gismo, iges, rhino
from .iges_records import is_iges
from .model import UNITS, Model, located, unit_named

MAX_PATCHES = 1000

FilePath = str | os.PathLike[str]


def read_surface(
    path: FilePath, *, units: str | None = None, patches: Sequence[int] | None = None, join: bool = True
) -> Surface:
    """Read a surface from geomdl JSON, IGES, Rhino 3dm or G+Smo XML.

    Args:
        path: The file.
        units: The length unit to convert to, such as "m" or "mm". By default, and if the file names no
            unit, coordinates stay as they are.
        patches: The faces to use, counted from 0. They become patches 0, 1, ... All by default.
        join: Whether edges that coincide are joined. If not, they form a slit.
    """
    return _surface(path, _model(path), units, patches, join)


def describe_surface(
    path: FilePath, *, units: str | None = None, patches: Sequence[int] | None = None, join: bool = True
) -> dict[str, Any]:
    """How `read_surface` understands a file, in plain values that JSON can hold."""
    model = _model(path)
    surface = _surface(path, model, units, patches, join)
    n = len(surface.patches)
    return {
        "kind": "geometry",
        "format": model.format,
        "units": unit_named(units) if units else model.units,
        "patches": n,
        "degrees": [list(patch.degree) for patch in surface.patches],
        "elements": [list(patch.elements) for patch in surface.patches],
        "area": surface.area,
        "seams": [[seam.first.name(n), seam.second.name(n)] for seam in surface.seams],
        "poles": [pole.name(n) for pole in surface.poles],
        "edges": surface.edges,
    }


def write_surface(path: FilePath, surface: Surface) -> None:
    """Write a surface as geomdl JSON. An earlier file is replaced only by a complete one."""
    draft = Path(f"{path}.{os.getpid()}.part")
    try:
        draft.write_text(geomdl.written(surface), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _model(path: FilePath) -> Model:
    with open_bytes(path, MAX_TEXT_BYTES) as file:
        head = file.read(24)
        if head == b"3D Geometry File Format ":
            with located(path):
                return rhino.read(head + file.read())
    is_mesh = Path(path).suffix.lower() in (".stl", ".obj", ".ply")
    text = "" if is_mesh else read_text(path)
    start = text.lstrip()[:20]
    with located(path):
        if is_mesh:
            raise InputError("A mesh holds no NURBS surface. Export IGES, or fit a surface to its vertices.")
        if not start:
            raise InputError("The file is empty. Export it again.")
        if start.startswith("ISO-10303"):
            raise InputError("STEP files are not read. Export the faces as IGES, untrimmed and as NURBS.")
        if is_iges(text):
            return iges.read(text)
        if start.startswith("{"):
            return geomdl.read(text)
        if start.startswith("<"):
            return gismo.read(text)
        raise InputError("This is no surface file. Use geomdl JSON, IGES, Rhino 3dm or G+Smo XML.")


def _surface(
    path: FilePath, model: Model, units: str | None, selection: Sequence[int] | None, join: bool
) -> Surface:
    with located(path):
        chosen, scale = _chosen(len(model.faces), selection), _scale(model.units, units)
    patches = []
    for k in chosen:
        try:
            patch = model.faces[k].build()
            patches.append(Patch(patch.knots, scale * patch.points, patch.weights))
        except InputError as error:
            hint = " To leave it out, list the other faces as patches." if len(chosen) > 1 else ""
            raise InputError(f"{path}, face {k} ({model.faces[k].place}): {error}{hint}") from None
    with located(path if selection is None else f"{path}, with faces {chosen} as patches 0, 1, ..."):
        return Surface(patches, join=join)


def _chosen(count: int, selection: Sequence[int] | None) -> list[int]:
    if not count:
        raise InputError("It holds no NURBS surface. Export surfaces, not curves, meshes or volumes.")
    chosen = list(range(count) if selection is None else selection)
    if not chosen or any(k not in range(count) for k in chosen) or len(set(chosen)) < len(chosen):
        raise InputError(f"patches must list faces from 0 to {count - 1}, each once, not {selection!r}.")
    if len(chosen) > MAX_PATCHES:
        raise InputError(f"It has {len(chosen)} faces, and the limit is {MAX_PATCHES}. List some as patches.")
    return [int(k) for k in chosen]


def _scale(own: str | None, wanted: str | None) -> float:
    if wanted is None:
        return 1.0
    unit = unit_named(wanted)
    if unit is None:
        raise InputError(f"The unit {wanted!r} is not known. Choose from: {', '.join(UNITS)}.")
    return UNITS[own or unit] / UNITS[unit]
