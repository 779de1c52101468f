"""Rhino's 3dm format, through the optional package rhino3dm. Trimmed faces need the kernel too."""

from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Patch
from .brep import patch_of
from .kernel import kernel, parts
from .model import Face, Model, refused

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
                build = partial(_patch, face.ToNurbsSurface()) if whole else partial(_trimmed, alone)
                faces.append(Face(place, build, partial(_shape, alone)))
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


def _trimmed(brep: Any) -> Patch:
    return patch_of(_shape(brep))


def _shape(brep: Any) -> Any:
    """The kernel's face for a polysurface of one face.

    rhino3dm gives its edges only in space, so the kernel must find them on the surface, and add the seams.
    """
    if brep is None:
        raise InputError("It is damaged. Repair it in Rhino.")
    face = brep.Faces[0]
    patch = _patch(face.ToNurbsSurface())
    with kernel("A trimmed face") as occ:
        tolerance = 1e-6 * np.linalg.norm(np.ptp(patch.points, axis=(0, 1)))
        surface, make = _kernel_surface(occ, patch), occ.BRepBuilderAPI
        if brep.IsSurface:
            shape = make.BRepBuilderAPI_MakeFace(surface, tolerance).Face()
            return shape.Reversed() if face.OrientationIsReversed else shape
        builder, shape = occ.BRep.BRep_Builder(), occ.TopoDS.TopoDS_Face()
        builder.MakeFace(shape, surface, tolerance)
        curves = [
            make.BRepBuilderAPI_MakeEdge(_kernel_curve(occ, brep.Edges[k])).Edge()
            for k in range(len(brep.Edges))
        ]
        for loop in face.Loops:
            wire = occ.ShapeExtend.ShapeExtend_WireData()
            for trim in (trim for trim in loop.Trims if trim.EdgeIndex >= 0):  # a pole has no edge
                edge = curves[trim.EdgeIndex]
                wire.Add(occ.TopoDS.TopoDS.Edge(edge.Reversed()) if trim.IsReversed else edge)
            builder.Add(shape, wire.Wire())
        repair = occ.ShapeFix.ShapeFix_Shape(shape)
        repair.SetPrecision(tolerance)
        repair.SetMaxTolerance(1e3 * tolerance)
        repair.Perform()
        shapes = parts(repair.Shape(), "Face")
        if len(shapes) != 1 or not occ.BRepCheck.BRepCheck_Analyzer(shapes[0]).IsValid():
            raise InputError("Its edges do not close on its surface. Export it as STEP.")
        return shapes[0].Reversed() if face.OrientationIsReversed else shapes[0]


def _kernel_surface(occ: Any, patch: Patch) -> Any:
    nu, nv = patch.weights.shape
    points, weights = occ.collections.Array2_gp_Pnt(1, nu, 1, nv), occ.collections.Array2_double(1, nu, 1, nv)
    for i, j in np.ndindex(nu, nv):
        points.SetValue(i + 1, j + 1, occ.gp.gp_Pnt(*patch.points[i, j]))
        weights.SetValue(i + 1, j + 1, patch.weights[i, j])
    (ku, mu), (kv, mv) = (_kernel_knots(occ, knots) for knots in patch.knots)
    return occ.Geom.Geom_BSplineSurface(points, weights, ku, kv, mu, mv, *patch.degree)


def _kernel_curve(occ: Any, edge: Any) -> Any:
    curve = edge.ToNurbsCurve()
    net = np.array([(x.X, x.Y, x.Z, x.W) for x in (curve.Points[k] for k in range(len(curve.Points)))])
    points = _array(occ.collections.Array1_gp_Pnt, [occ.gp.gp_Pnt(*x) for x in net[:, :3] / net[:, 3:]])
    knots = _kernel_knots(occ, np.pad(list(curve.Knots), 1, mode="edge"))
    weights = _array(occ.collections.Array1_double, net[:, 3].tolist())
    return occ.Geom.Geom_BSplineCurve(points, weights, *knots, curve.Degree)


def _kernel_knots(occ: Any, knots: np.ndarray) -> tuple[Any, Any]:
    values, counts = np.unique(knots, return_counts=True)
    return _array(occ.collections.Array1_double, values.tolist()), _array(
        occ.collections.Array1_int, counts.tolist()
    )


def _array(kind: Any, values: list[Any]) -> Any:
    array = kind(1, len(values))
    for k, value in enumerate(values, start=1):
        array.SetValue(k, value)
    return array
