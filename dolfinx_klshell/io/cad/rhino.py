"""Rhino's 3dm format, through the optional package rhino3dm."""

from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Patch
from .model import TRIMMED, Face, Model, refused

_UNITS = {
    "Nanometers": "nm",
    "Microinches": "microinch",
    "Microns": "um",
    "Mils": "mil",
    "Millimeters": "mm",
    "Centimeters": "cm",
    "Inches": "inch",
    "Decimeters": "dm",
    "Feet": "ft",
    "Meters": "m",
    "Kilometers": "km",
    "Miles": "mile",
}


def read(data: bytes) -> Model:
    """The surfaces, and the faces of polysurfaces and extrusions, in a 3dm file."""
    try:
        import rhino3dm
    except ImportError:
        raise InputError("Reading 3dm needs rhino3dm: pip install rhino3dm. Or export as IGES.") from None
    rhino: Any = rhino3dm  # its stubs lag behind the library
    document = rhino.File3dm.FromByteArray(data)
    if document is None:
        raise InputError(
            "This 3dm file is damaged, or newer than rhino3dm. Save it again, or export as IGES."
        )
    faces = []
    for k, item in enumerate(document.Objects):
        if item.Attributes.IsInstanceDefinitionObject:
            continue
        shape = item.Geometry
        place = f"object {item.Attributes.Name!r}" if item.Attributes.Name else f"object {k}"
        if isinstance(shape, rhino.Extrusion):
            shape = shape.ToBrep(True)
        if isinstance(shape, rhino.InstanceReference):
            faces.append(refused(place, "It is a block. Explode it in Rhino."))
        elif isinstance(shape, rhino.Surface):
            faces.append(Face(place, partial(_patch, shape.ToNurbsSurface())))
        elif isinstance(shape, rhino.Brep):
            for face in (shape.Faces[i] for i in range(len(shape.Faces))):
                alone = face.DuplicateFace(False)
                whole = alone is not None and alone.IsSurface
                faces.append(
                    Face(place, partial(_patch, face.ToNurbsSurface())) if whole else refused(place, TRIMMED)
                )
    return Model("3dm", _UNITS.get(document.Settings.ModelUnitSystem.name), faces)


def _patch(surface: Any) -> Patch:
    if surface is None:
        raise InputError("It has no NURBS form. Convert it in Rhino, with ToNURBS.")
    points = surface.Points
    rows = [[points.GetControlPoint(i, j) for j in range(points.CountV)] for i in range(points.CountU)]
    net = np.array([[(x.X, x.Y, x.Z, x.W) for x in row] for row in rows])
    if not (net[..., 3] > 0).all():
        raise InputError("All weights must be positive.")
    # Rhino stores weighted points, and leaves out the two end knots, which have no effect.
    ku, kv = (np.pad(list(knots), 1, mode="edge") for knots in (surface.KnotsU, surface.KnotsV))
    return Patch((ku, kv), net[..., :3] / net[..., 3:], net[..., 3])
