"""The mid-surface of a thin solid in a CAD file, through the kernel."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry.thin_solid import Sheet, as_sheet
from ...geometry.triangles import Triangles
from .brep import diagonal_of, triangles_of
from .kernel import kernel, parts
from .model import NOT_THIN

_SEWING = 1e-5  # of the diagonal


class Solid:
    """Faces of the kernel, sewn together.

    Attributes:
        is_closed: Whether they enclose a volume.
    """

    def __init__(self, faces: Sequence[Any]) -> None:
        with kernel("Finding the mid-surface") as occ:
            self._tolerance = _SEWING * max(map(diagonal_of, faces))
            sewing = _sewn(occ, faces, self._tolerance)
            self.is_closed = sewing.NbFreeEdges() == 0
            self._faces = parts(sewing.SewedShape(), "Face")
            self._shape = sewing.SewedShape()

    @cached_property
    def sheet(self) -> Sheet | None:
        """The sheet that they form, if they are closed and of even thickness."""
        return as_sheet(self._meshes) if self.is_closed else None

    @cached_property
    def _meshes(self) -> list[Triangles]:
        with kernel("Finding the mid-surface") as occ:
            volume, area = occ.GProp.GProp_GProps(), occ.GProp.GProp_GProps()
            occ.BRepGProp.BRepGProp.VolumeProperties_s(self._shape, volume)
            occ.BRepGProp.BRepGProp.SurfaceProperties_s(self._shape, area)
        # Facets must not make a thin sheet look uneven.
        thickness = 2 * abs(volume.Mass()) / area.Mass()
        return triangles_of(self._shape, max(0.02 * thickness, 2 * self._tolerance))

    def middle(self) -> tuple[Sheet, list[Any], float]:
        """The sheet, the faces of its mid-surface, and its exact thickness."""
        sheet = self.sheet
        if sheet is None:
            raise InputError(
                NOT_THIN if self.is_closed else "Its faces enclose no solid. Leave mid_surface out."
            )
        with kernel("Finding the mid-surface") as occ:
            # The triangles told the thickness only roughly, but their corners lie on the faces.
            corners = self._meshes[sheet.side[0]].points
            vertices = [
                occ.BRepBuilderAPI.BRepBuilderAPI_MakeVertex(occ.gp.gp_Pnt(*x)).Vertex()
                for x in corners[:: 1 + len(corners) // 12]
            ]
            distance = occ.BRepExtrema.BRepExtrema_DistShapeShape
            distances = np.array([distance(vertex, self._faces[sheet.behind]).Value() for vertex in vertices])
            agreeing = distances[np.abs(distances / sheet.thickness - 1) < 0.02]
            thickness = float(np.median(agreeing)) if len(agreeing) else sheet.thickness

            builder, side = occ.BRep.BRep_Builder(), occ.TopoDS.TopoDS_Shell()
            builder.MakeShell(side)
            for k in sheet.side:
                builder.Add(side, self._faces[k] if sheet.sign > 0 else self._faces[k].Reversed())
            offset = occ.BRepOffsetAPI.BRepOffsetAPI_MakeOffsetShape()
            offset.PerformByJoin(side, -thickness / 2, self._tolerance, Join=occ.GeomAbs.GeomAbs_Intersection)
            faces = parts(offset.Shape(), "Face") if offset.IsDone() else []
        if not faces:
            raise InputError(
                "Its mid-surface cannot be built. Export one from the CAD program, or list faces as patches."
            )
        return sheet, faces, thickness


def _sewn(occ: Any, faces: Sequence[Any], tolerance: float) -> Any:
    sewing = occ.BRepBuilderAPI.BRepBuilderAPI_Sewing(10 * tolerance)
    for face in faces:
        sewing.Add(face)
    sewing.Perform()
    return sewing
