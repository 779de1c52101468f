"""Read, describe and write surface files."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._log import log
from ...geometry import Surface
from . import geomdl, reading, scans
from .face_picture import as_triangles, draw_faces
from .meshes import is_mesh, mesh_format, read_mesh
from .model import chosen_faces, located
from .reading import FilePath


def read_surface(
    path: FilePath,
    *,
    units: str | None = None,
    patches: Sequence[int] | None = None,
    join: bool = True,
    mid_surface: bool = False,
    tolerance: float | None = None,
) -> Surface:
    """Read a surface from a CAD file or a drawing, or fit one to a scan. Warnings go to the log.

    Args:
        path: The file: STEP, IGES, Rhino 3dm, DXF, geomdl JSON or G+Smo XML; STL, PLY, OBJ, VTU or VTP.
        units: The length unit to convert to, such as "m" or "mm". By default, and if the file names no
            unit, coordinates stay as they are.
        patches: The faces to use, counted from 0. They become patches 0, 1, ... All by default.
        join: Whether faces that touch are joined. If not, they form a slit.
        mid_surface: Whether to take the mid-surface of the thin solid that the faces enclose.
        tolerance: The distance up to which faces touch, for a file that is not precise.
    """
    found = reading.read(
        path, units=units, patches=patches, join=join, mid_surface=mid_surface, tolerance=tolerance
    )
    for warning in found.warnings:
        log.warning(warning)
    return found.surface


def describe_surface(path: FilePath, **options: Any) -> dict[str, Any]:
    """How `read_surface` understands a file with these options, in plain values that JSON can hold."""
    if kind := mesh_format(path):
        scan = _scan(path, options)
        if scan.is_solid:
            return _closed_mesh(path, kind, scan)
        found = reading.fitted(path, kind, scan, {"trim": True})
    else:
        found = _read_or_list(path, options)
    surface, n = found.surface, len(found.surface.patches)
    description = {
        "kind": "geometry",
        "format": found.format,
        "units": found.units,
        "patches": n,
        "degrees": [list(patch.degree) for patch in surface.patches],
        "elements": [list(patch.elements) for patch in surface.patches],
        "area": surface.area,
        "seams": [[seam.first.name(n), seam.second.name(n)] for seam in surface.seams],
        "poles": [pole.name(n) for pole in surface.poles],
        "edges": surface.edges,
    }
    faces = [
        {"face": k, "area": Surface(patch, join=False).area, "trimmed": patch.trim is not None}
        for k, patch in zip(found.faces, surface.patches, strict=False)
        if n > 1
    ]
    where_needed = {
        "trimmed": surface.is_trimmed,
        "joints": len(surface.joints),
        "thickness": found.thickness,
        "faces": faces,
        "notes": found.notes,
        "warnings": found.warnings,
    }
    return description | {key: value for key, value in where_needed.items() if value}


def _read_or_list(path: FilePath, options: dict[str, Any]) -> reading.Reading:
    """As `read`. But the faces of solids are there to choose from, even if they form no shell together."""
    try:
        return reading.read(path, **options)
    except InputError as error:
        if set(options) - {"units"} or not reading.is_solid(path):
            raise
        found = reading.read(path, join=False, **options)
        found.warnings.append(f"{error} These are the faces of solids: choose some as patches.")
        return found


def _scan(path: FilePath, options: dict[str, Any]) -> scans.Scan:
    return reading.read_scan(
        path, options.get("units"), options.get("patches"), options.get("mid_surface", False)
    )


def _closed_mesh(path: FilePath, kind: str, scan: scans.Scan) -> dict[str, Any]:
    """What there is to choose from. It becomes a surface only once that is done."""
    advice, thickness = scans.advice_on_solid(scan.mesh)
    return {
        "kind": "geometry",
        "format": kind,
        "units": None,
        "patches": 0,
        "degrees": [],
        "area": scan.mesh.area,
        **({"thickness": thickness} if thickness else {}),
        "faces": [{"face": k, "area": face.area} for k, face in enumerate(scans.faces_of(scan.mesh))],
        "warnings": [f"{path}: {advice}"],
    }


def draw_file(path: FilePath, png_path: FilePath, **options: Any) -> None:
    """Draw what `read_surface` gives with these options or, if that is closed or refused, the faces."""
    with suppress(InputError):
        found = reading.read(path, **options)
        if found.surface.edges or len(found.faces) < 3:
            return found.draw(png_path)
    if is_mesh(path):
        faces = dict(enumerate(scans.faces_of(read_mesh(path))))
    else:
        model, faces = reading.read_model(path), {}
        with located(path):
            chosen = chosen_faces(len(model.faces), options.get("patches"))
        for k in chosen:
            with suppress(InputError):
                faces[k] = as_triangles(Surface(model.faces[k].build(), join=False))
    if not faces:
        reading.read(path, **options)  # raises, and says why
    draw_faces(faces, png_path)


def write_surface(path: FilePath, surface: Surface) -> None:
    """Write a surface as geomdl JSON, trimming and all. An earlier file gives way only to a whole one."""
    draft = Path(f"{path}.{os.getpid()}.part")
    try:
        draft.write_text(geomdl.written(surface), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
