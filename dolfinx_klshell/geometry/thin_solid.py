"""Whether a solid is a sheet of even thickness, and which of its faces form one side of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .triangles import Triangles

EVEN = 0.05  # the share by which the thickness may vary, and the side may miss volume / thickness

_SAMPLES = 30_000


@dataclass(frozen=True)
class Sheet:
    """A thin solid.

    Attributes:
        thickness: Its thickness.
        side: The faces on the outer side; on a flat sheet, on the one that looks along a positive axis.
        behind: The face opposite the first of them.
        area: Its volume over its thickness.
        sign: 1 if the normals of the faces point out of the solid, and else -1.
    """

    thickness: float
    side: list[int]
    behind: int
    area: float
    sign: int


def as_sheet(faces: Sequence[Triangles]) -> Sheet | None:
    """The sheet that faces of one orientation enclose, or None if its thickness is not even."""
    starts = np.cumsum([0] + [len(face.points) for face in faces])
    whole = Triangles(
        np.vstack([face.points for face in faces]),
        np.vstack([face.corners + start for face, start in zip(faces, starts, strict=False)]),
    )
    volume = np.sum(whole.vectors * (whole.points[whole.corners[:, 0]] - whole.points.mean(axis=0))) / 3
    x, owner = whole.samples(_SAMPLES)
    face_of = np.repeat(np.arange(len(faces)), [len(face.corners) for face in faces])[owner]
    # The depth is probed at every eighth sample, and on a small face at all of them.
    probes = np.flatnonzero((np.arange(_SAMPLES) % 8 == 0) | (np.bincount(face_of)[face_of] < 32))
    normals, face = np.sign(volume) * whole.normals[owner], face_of[probes]
    depth, across = _depths(x, normals, probes, np.sqrt(whole.area / _SAMPLES))
    if np.count_nonzero(depth) < len(probes) / 2:
        return None
    thickness = float(np.median(depth[depth > 0]))
    on_skin = np.abs(depth - thickness) < EVEN * thickness
    thickness = float(np.median(depth[on_skin])) if on_skin.any() else thickness

    # The faces of the skin, each with the one that lies behind most of it.
    behind = {
        k: int(np.bincount(face_of[across[(face == k) & on_skin]]).argmax())
        for k in range(len(faces))
        if np.count_nonzero(on_skin[face == k]) > 0.6 * np.count_nonzero(face == k)
    }
    if not behind:
        return None
    first = max(behind, key=lambda k: faces[k].area)
    touching = _neighbours(whole.points, np.repeat(np.arange(len(faces)), np.diff(starts)))
    sides = [_side(k, behind, touching) for k in (first, behind[first])]
    areas = [sum(faces[k].area for k in side) for side in sides]
    if set(sides[0]) & set(sides[1]) or abs(np.mean(areas) * thickness / abs(volume) - 1) > EVEN:
        return None
    is_uneven = ~on_skin & (depth > 0) & (depth < 3 * thickness)
    if is_uneven[np.isin(face, sides[0] + sides[1])].mean() > EVEN:
        return None
    normal = np.sign(volume) * faces[first].vectors.sum(axis=0)
    is_flat = abs(areas[0] - areas[1]) < 1e-3 * areas[0]
    outer = int(normal[np.abs(normal).argmax()] < 0 if is_flat else areas[0] < areas[1])
    return Sheet(
        thickness, sides[outer], sides[1 - outer][0], float(abs(volume) / thickness), int(np.sign(volume))
    )


def _depths(
    x: np.ndarray, normals: np.ndarray, probes: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far behind some samples another looks the opposite way, 0 if none does; and which one."""
    from scipy.spatial import KDTree

    y, m, depth = x[probes], normals[probes], np.zeros(len(probes))
    # First the normal decides, then the position near where that search has found the other side.
    for scale in (0.5 * np.linalg.norm(np.ptp(x, axis=0)), 10 * spacing):
        tree = KDTree(np.hstack([x, scale * normals]), balanced_tree=False)
        across = tree.query(np.hstack([y - depth[:, None] * m, -scale * m]), eps=0.3)[1]
        # Along the mean of the two normals, curvature drops out.
        chord, normal = y - x[across], (m - normals[across]) / 2
        depth = (chord * normal).sum(axis=1)
    aside = np.linalg.norm(np.cross(chord, normal), axis=1)
    is_opposite = (np.linalg.norm(normal, axis=1) > 0.98) & (aside < 4 * spacing + 0.2 * depth)
    return np.where(is_opposite, depth, 0.0).clip(0), across


def _neighbours(points: np.ndarray, face: np.ndarray) -> np.ndarray:
    """The table of which faces share an edge, that is, at least two points."""
    from scipy.spatial import KDTree

    pairs = KDTree(points).query_pairs(1e-6 * np.ptp(points, axis=0).max(), output_type="ndarray")
    shared = np.zeros((face.max() + 1,) * 2, dtype=int)
    np.add.at(shared, tuple(face[pairs].T), 1)
    return shared + shared.T >= 2


def _side(first: int, behind: dict[int, int], touching: np.ndarray) -> list[int]:
    """The skin that can be reached from a face without crossing a rim, which touches both sides."""
    side = [first]
    for k in side:
        onward = touching[k] & ~touching[behind.get(k, k)]
        side += [j for j in np.flatnonzero(onward).tolist() if j in behind and j not in side]
    return side


def middle_of(side: Triangles, sheet: Sheet) -> Triangles:
    """A side of a sheet, moved in by half the thickness."""
    # Each point moves so that all the triangles around it come as near as they can to that distance.
    products, sums = np.zeros((len(side.points), 3, 3)), np.zeros((len(side.points), 3))
    for corner in side.corners.T:
        np.add.at(products, corner, side.normals[:, :, None] * side.normals[:, None])
        np.add.at(sums, corner, side.normals)
    moves = (np.linalg.pinv(products, rtol=0.02, hermitian=True) @ sums[..., None])[..., 0]
    return Triangles(side.points - sheet.sign * sheet.thickness / 2 * moves, side.corners)
