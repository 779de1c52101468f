"""The part of a mesh file that is to be fitted: all of it, some of its faces, or its mid-surface."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import SurfaceFit, fit_surface
from ...geometry.thin_solid import as_sheet, middle_of
from ...geometry.triangles import CREASE, Triangles
from .model import MAX_PATCHES, NOT_THIN, chosen_faces, sheet_notes


@dataclass
class Scan:
    """Triangles, or bare points, and what their user should know."""

    mesh: Triangles
    thickness: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_solid(self) -> bool:
        return bool(len(self.mesh.corners)) and not self.mesh.borders

    def fit(self, **options: Any) -> SurfaceFit:
        """The fit, with the arguments of `fit_surface`."""
        if self.is_solid:
            raise InputError(advice_on_solid(self.mesh)[0])
        return fit_surface(
            self.mesh.points, triangles=self.mesh.corners if len(self.mesh.corners) else None, **options
        )


def faces_of(mesh: Triangles) -> list[Triangles]:
    """The smooth pieces between the creases of a mesh, the largest first."""
    return [mesh.part(piece) for piece in mesh.pieces(CREASE)[:MAX_PATCHES]]


def chosen_part(mesh: Triangles, patches: Sequence[int] | None, mid_surface: bool) -> Scan:
    """Some faces of a mesh, or the mid-surface of the solid that they enclose."""
    if not len(mesh.corners) and (patches is not None or mid_surface):
        raise InputError("It holds only points, so neither patches nor mid_surface applies.")
    if patches is not None:
        pieces = mesh.pieces(CREASE)
        mesh = mesh.part(np.concatenate([pieces[k] for k in chosen_faces(len(pieces), patches)]))
    if not mid_surface:
        return Scan(mesh)
    if mesh.borders:
        raise InputError("Its faces enclose no solid. Leave mid_surface out.")
    sheet, pieces = as_sheet(faces_of(mesh)), mesh.pieces(CREASE)
    if sheet is None:
        raise InputError(NOT_THIN)
    middle = middle_of(mesh.part(np.concatenate([pieces[k] for k in sheet.side])), sheet)
    return Scan(middle, sheet.thickness, *sheet_notes(sheet.thickness, middle.area, sheet.area))


def advice_on_solid(mesh: Triangles) -> tuple[str, float | None]:
    """What to do with a closed mesh, and its thickness if that is even."""
    sheet = as_sheet(faces_of(mesh))
    if sheet is None:
        return f"The mesh is closed, and one patch cannot follow it. {NOT_THIN}", None
    return (
        f"The mesh is a solid sheet, {sheet.thickness:.6g} thick. Set mid_surface to true for its "
        f"mid-surface, of area {sheet.area:.6g}, or choose faces as patches."
    ), sheet.thickness


def fit_notes(fit: SurfaceFit, name: str) -> list[str]:
    """How a surface was fitted to the points of a file."""
    nu, nv = fit.surface.patches[0].elements
    notes = [
        f"The surface is fitted to {name}. Of its points, {fit.inliers.mean():.0%} lie within the edges and "
        f"are no outliers; their distance is {fit.rms:.3g} (rms), and at most {fit.max:.3g}."
        + f" Its shape takes {nu} × {nv} elements."
        * (nu * nv > 64)
    ]
    if holes := [f"{gap} is {gap.edge}" for gap in fit.gaps if gap.edge]:
        notes.append(
            f"In the points, {'; '.join(holes[:6])}{'; and so on' * (len(holes) > 6)}. If points were only "
            "lost there, list just the real ones as holes. `klshell inspect --draw` shows the gaps."
        )
    return notes
