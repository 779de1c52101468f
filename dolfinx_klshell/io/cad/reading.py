"""From a file to a surface. The content decides the format, not the name."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Patch, Surface, SurfaceFit
from ..text import MAX_TEXT_BYTES, open_bytes, read_text
from . import dxf, geomdl, gismo, iges, rhino, scans, step
from .brep import patch_of
from .drawing import draw_fit, draw_surface
from .iges_records import is_iges
from .meshes import mesh_format, read_mesh
from .mid_surface import Solid
from .model import Model, chosen_faces, located, scale_between, sheet_notes, unit_named

FilePath = str | os.PathLike[str]


@dataclass
class Reading:
    """A surface, and what its user should know.

    Attributes:
        surface: The surface.
        format: The name of the file's format.
        units: The surface's unit of length, if it is known.
        faces: The file's number of each patch, where patches are faces of the file.
        thickness: That of the solid, if it is even.
        fit: The fit, and its points, if the file holds a mesh or a cloud.
    """

    surface: Surface
    format: str | None = None
    units: str | None = None
    faces: Sequence[int] = ()
    thickness: float | None = None
    fit: tuple[SurfaceFit, np.ndarray] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def draw(self, png_path: FilePath) -> None:
        """A picture with the names of the edges and, for a fit, its points and gaps."""
        if self.fit is None:
            draw_surface(self.surface, png_path)
        else:
            draw_fit(replace(self.fit[0], surface=self.surface), self.fit[1], png_path)


def read(
    path: FilePath,
    *,
    units: str | None = None,
    patches: Sequence[int] | None = None,
    join: bool = True,
    mid_surface: bool = False,
    tolerance: float | None = None,
) -> Reading:
    """See `read_surface`."""
    if kind := mesh_format(path):
        return fitted(path, kind, read_scan(path, units, patches, mid_surface), {"trim": True})
    model = read_model(path)
    with located(path):
        chosen, scale = chosen_faces(len(model.faces), patches), scale_between(model.units, units)
        options: dict[str, Any] = {"join": join, "tolerance": tolerance}
        reading = _middle(model, chosen, scale, options) if mid_surface else None
    if reading is None:
        built = [patch_for(path, model, k, scale, len(chosen) > 1) for k in chosen]
        with located(path if patches is None else f"{path}, with faces {chosen} as patches 0, 1, ..."):
            reading = _faces(model, chosen, built, scale, options)
    reading.units = unit_named(units) if units else model.units
    reading.warnings = [f"{path}: {warning}" for warning in reading.warnings]
    return reading


def read_scan(
    path: FilePath, units: str | None, patches: Sequence[int] | None, mid_surface: bool
) -> scans.Scan:
    """The part of a mesh file that is to be fitted."""
    mesh = read_mesh(path)
    with located(path):
        scale_between(None, units)  # a mesh names no unit, but a misspelt one is still an error
        return scans.chosen_part(mesh, patches, mid_surface)


def fitted(path: FilePath, kind: str | None, scan: scans.Scan, options: dict[str, Any]) -> Reading:
    """The surface through a scan, with the arguments of `fit_surface`."""
    with located(path):
        fit = scan.fit(**options)
    notes = scan.notes + scans.fit_notes(fit, os.path.basename(path))
    warnings = [f"{path}: {warning}" for warning in scan.warnings + fit.warnings]
    return Reading(fit.surface, kind, None, (), scan.thickness, (fit, scan.mesh.points), notes, warnings)


def read_model(path: FilePath) -> Model:
    """The faces in a file that is no mesh."""
    with open_bytes(path, MAX_TEXT_BYTES) as file:
        head = file.read(4096)
        if head.startswith(b"3D Geometry File Format "):
            with located(path):
                return rhino.read(head + file.read())
    if dxf.is_dxf(head):
        return dxf.as_model(dxf.read_drawing(path))
    text = read_text(path)
    start = text.lstrip()[:20]
    with located(path):
        if not start:
            raise InputError("The file is empty. Export it again.")
        if start.startswith("ISO-10303"):
            return step.read(text)
        if is_iges(text):
            return iges.read(text)
        if start.startswith("{"):
            return geomdl.read(text)
        if start.startswith("<"):
            return gismo.read(text)
        raise InputError(
            "This is no surface file. Use STEP, IGES, Rhino 3dm, DXF, geomdl JSON or G+Smo XML; or a mesh as "
            "STL, PLY, OBJ, VTU or VTP."
        )


def is_solid(path: FilePath) -> bool:
    """Whether the faces in a file enclose volumes."""
    with suppress(InputError):
        model = read_model(path)
        return _solid(model, chosen_faces(len(model.faces), None)).is_closed
    return False


def patch_for(path: FilePath, model: Model, k: int, scale: float, has_others: bool) -> Patch:
    """The patch of face k."""
    try:
        patch = model.faces[k].build()
        return Patch(patch.knots, scale * patch.points, patch.weights, patch.trim)
    except InputError as error:
        hint = " To leave it out, list the other faces as patches." if has_others else ""
        raise InputError(f"{path}, face {k} ({model.faces[k].place}): {error}{hint}") from None


def _faces(
    model: Model, chosen: list[int], patches: list[Patch], scale: float, options: dict[str, Any]
) -> Reading:
    """The chosen faces as they are. If they enclose a thin solid, that is seldom what is meant."""
    surface = Surface(patches, **options)
    reading = Reading(surface, model.format, None, chosen)
    if len(chosen) > 2 and not surface.edges:
        with suppress(InputError):  # a closed shell of whole patches needs no kernel
            if (sheet := _solid(model, chosen).sheet) and sheet.thickness**2 < 0.1 * sheet.area:
                size = scale * model.scale
                reading.thickness = float(np.format_float_scientific(size * sheet.thickness, 3))
                reading.warnings.append(
                    f"These faces enclose a solid sheet, {reading.thickness:.4g} thick, and each of them "
                    "counts as a shell. Set mid_surface to true for its mid-surface, of area "
                    f"{size**2 * sheet.area:.4g}, or choose faces as patches."
                )
    return reading


def _middle(model: Model, chosen: list[int], scale: float, options: dict[str, Any]) -> Reading:
    solid, size = _solid(model, chosen), scale * model.scale
    sheet, faces, thickness = solid.middle()
    surface = Surface([patch_of(face, size) for face in faces], **options)
    notes, warnings = sheet_notes(size * thickness, surface.area, size**2 * sheet.area)
    return Reading(surface, model.format, None, (), size * thickness, None, notes, warnings)


def _solid(model: Model, chosen: list[int]) -> Solid:
    shapes = [model.faces[k].shape for k in chosen]
    if None in shapes:
        raise InputError("It holds surfaces, and no solid. Leave mid_surface out.")
    return Solid([shape() for shape in shapes if shape])
