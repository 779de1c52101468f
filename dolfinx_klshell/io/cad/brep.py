"""Faces of the kernel as trimmed patches, and as triangles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Patch, Surface, Trim
from ...geometry.outline import signed_area
from ...geometry.triangles import Triangles
from .kernel import kernel, parts
from .model import Face, flattened_curve

_ON_BORDER = 1e-5  # in (u, v): files have about six digits
_AREA = 1e-4  # the share by which a patch may miss the kernel's own area of the face

Map = Callable[[np.ndarray], np.ndarray]


def face_of(place: str, shape: Any, scale: float) -> Face:
    """A face of the kernel as one of a model."""
    return Face(place, lambda: patch_of(shape, scale), lambda: shape)


def patch_of(face: Any, scale: float = 1.0) -> Patch:
    """The patch of a face, with the face's normal. `scale` multiplies its coordinates."""
    with kernel("Converting it") as occ:
        is_reversed = face.Orientation() == occ.TopAbs.TopAbs_REVERSED
        face = occ.TopoDS.TopoDS.Face(face.Oriented(occ.TopAbs.TopAbs_FORWARD))
        patch, to_square = _whole_patch(occ, face)
        loops = [loop for wire in parts(face, "Wire") if (loop := _loop(occ, face, wire, to_square))]
        properties = occ.GProp.GProp_GProps()
        occ.BRepGProp.BRepGProp.SurfaceProperties_s(face, properties, 1e-8)

    if not loops:
        raise InputError("It has no boundary. Repair it in the CAD program.")
    loops.sort(key=lambda loop: -round(abs(signed_area(np.vstack(loop))), 6))
    if is_reversed:
        patch = Patch(
            (patch.knots[0], 1 - patch.knots[1][::-1]), patch.points[:, ::-1], patch.weights[:, ::-1]
        )
        loops = [[uv * [1, -1] + [0, 1] for uv in loop] for loop in loops]
    patch = Patch(patch.knots, scale * patch.points, patch.weights)
    outer, *holes = (np.vstack(loop) for loop in loops)
    if holes or not all(map(_is_border, loops[0])):
        patch = patch.trimmed(Trim(outer, holes))
    area, expected = Surface(patch, join=False).area, scale**2 * properties.Mass()
    if not abs(area - expected) <= _AREA * expected:
        raise InputError(
            f"Its boundary does not close properly: it has the area {area:.6g} or {expected:.6g}, as one "
            "reads it. Repair it in the CAD program."
        )
    return patch


def _whole_patch(occ: Any, face: Any) -> tuple[Patch, Map]:
    """The smallest untrimmed patch around a face, and the map from the face's parameters to its own."""
    surface = occ.BRep.BRep_Tool.Surface_s(face)
    while isinstance(surface, occ.Geom.Geom_RectangularTrimmedSurface):
        surface = surface.BasisSurface()
    box = np.reshape(occ.BRepTools.BRepTools.UVBounds_s(face), (2, 2))
    limits = np.reshape(surface.Bounds(), (2, 2))
    box = np.where(np.abs(box - limits) < _ON_BORDER * np.diff(box), limits, box)
    if not ((np.diff(box) > 0) & (np.diff(box) < 1e50)).all():
        raise InputError("It has no boundary, or no area. Repair it in the CAD program.")
    low, size = box[:, 0], box[:, 1] - box[:, 0]
    geom = occ.Geom
    is_linear = isinstance(surface, geom.Geom_BSplineSurface | geom.Geom_BezierSurface | geom.Geom_Plane)
    # Asked for a whole turn that does not start at zero, the kernel misplaces the seam.
    short = 1e-7 * size * [surface.IsUPeriodic(), surface.IsVPeriodic()] * (not is_linear)
    part = geom.Geom_RectangularTrimmedSurface(surface, *(box - np.outer(short, [0, 1])).ravel())
    nurbs = occ.GeomConvert.GeomConvert.SurfaceToBSplineSurface_s(part)
    nurbs.SetUNotPeriodic()
    nurbs.SetVNotPeriodic()
    rows = [[(i + 1, j + 1) for j in range(nurbs.NbVPoles())] for i in range(nurbs.NbUPoles())]
    patch = Patch(
        (list(nurbs.UKnotSequence()), list(nurbs.VKnotSequence())),
        [[nurbs.Pole(*ij).Coord() for ij in row] for row in rows],
        [[nurbs.Weight(*ij) for ij in row] for row in rows],
    )
    if is_linear:
        return patch, lambda uv: (uv - low) / size

    # A rational arc does not run evenly with its angle. Each direction changes on its own, so it can be
    # followed along a middle line, away from seams and poles.
    evaluate = Surface(patch, join=False).evaluate

    def to_square(uv: np.ndarray) -> np.ndarray:
        result = ((uv - low) / size).clip(0, 1)
        for d in (0, 1):
            guess = np.where(np.arange(2) == d, result, 0.5)
            x = np.array([surface.Value(*point).Coord() for point in low + guess * size])
            for _ in range(6):
                a = evaluate(guess, 1)
                guess = (guess + (np.linalg.pinv(a[:, 1:].mT) @ (x - a[:, 0])[..., None])[..., 0]).clip(0, 1)
            result[:, d] = guess[:, d]
        return result

    return patch, to_square


def _loop(occ: Any, face: Any, wire: Any, to_square: Map) -> list[np.ndarray]:
    """The edges of a wire as polylines in (u, v), each beginning where the last one ends."""
    pieces, explorer = [], occ.BRepTools.BRepTools_WireExplorer(wire, face)
    while explorer.More():
        curve = occ.BRepAdaptor.BRepAdaptor_Curve2d(explorer.Current(), face)
        uv = flattened_curve(
            lambda t, curve=curve: to_square(np.array([curve.Value(s).Coord() for s in t])),  # type: ignore[misc]
            np.linspace(curve.FirstParameter(), curve.LastParameter(), 12),
        )
        for d, end in np.ndindex(2, 2):
            if np.abs(uv[:, d] - end).max() < _ON_BORDER:
                uv[:, d] = end
        if np.ptp(uv, axis=0).max() > _ON_BORDER:
            pieces.append(uv[::-1] if explorer.Current().Orientation() == occ.TopAbs.TopAbs_REVERSED else uv)
        explorer.Next()
    for before, after in zip(pieces[-1:] + pieces[:-1], pieces, strict=True):
        ends = np.array([before[-1], after[0]])
        shared = np.where(
            np.abs(ends - 0.5).max(axis=0) > 0.5 - _ON_BORDER, ends[0].round(), ends.mean(axis=0)
        )
        before[-1] = after[0] = shared
    return pieces


def _is_border(uv: np.ndarray) -> bool:
    return bool((uv == 0).all(axis=0).any() or (uv == 1).all(axis=0).any())


def triangles_of(shape: Any, deflection: float) -> list[Triangles]:
    """Each face of a shape in triangles, which meet their neighbours and stray from it by `deflection`."""
    with kernel("Meshing it") as occ:
        occ.BRepMesh.BRepMesh_IncrementalMesh(shape, deflection, False, 0.15)
        faces = []
        for face in parts(shape, "Face"):
            location = occ.TopLoc.TopLoc_Location()
            mesh, motion = occ.BRep.BRep_Tool.Triangulation_s(face, location), location.Transformation()
            counts = (0, 0) if mesh is None else (mesh.NbNodes(), mesh.NbTriangles())
            points = np.reshape(
                [mesh.Node(k + 1).Transformed(motion).Coord() for k in range(counts[0])], (-1, 3)
            )
            corners = np.array([mesh.Triangle(k + 1).Get() for k in range(counts[1])], dtype=int).reshape(
                -1, 3
            )
            is_reversed = face.Orientation() == occ.TopAbs.TopAbs_REVERSED
            faces.append(Triangles(points, corners[:, :: -1 if is_reversed else 1] - 1))
        return faces


def diagonal_of(shape: Any) -> float:
    with kernel("Measuring it") as occ:
        box = occ.Bnd.Bnd_Box()
        occ.BRepBndLib.BRepBndLib.Add_s(shape, box)
        return float(box.SquareExtent() ** 0.5)
