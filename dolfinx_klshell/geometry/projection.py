"""Place measured points on a surface, and tell how far they lie past its boundary."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .faces import Face, Rim
from .patch import Patch, on_side
from .polyline import Polyline, patch_of
from .tiles import Tiles
from .topology import Edge


class Projector:
    """Closest points on patches with the given free edges. Its tables are built on first use."""

    def __init__(self, patches: Sequence[Patch], free: Sequence[Edge], tolerance: float) -> None:
        self.patches, self._free, self._tolerance = patches, free, tolerance

    @cached_property
    def tiles(self) -> Tiles:
        """The surface in space."""
        return Tiles(self.patches)

    def normals(self, uv: np.ndarray) -> np.ndarray:
        """The unit vectors along a_u × a_v."""
        # At poles and flattened corners the normal exists only as a limit from inside.
        corner = np.outer(patch_of(uv), [2, 0])
        a = self.tiles.evaluate(uv.clip(corner + 1e-7, corner + 1 - 1e-7), 3)
        normal = np.cross(a[:, 1], a[:, 2])
        return normal / np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-300)

    def project(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Surface.project`."""
        x = np.array(points, dtype=float, ndmin=2, copy=None)
        if x.ndim != 2 or x.shape[1] not in (2, 3) or not (np.abs(x) < 1e50).all():
            raise InputError(f"Points must be finite and of shape (n, 3) or (n, 2); these have {x.shape}.")
        in_plan = x.shape[1] == 2
        if in_plan and self._overlaps_in_plan:
            raise InputError(
                "Points with only x and y cannot be placed: seen along z, the surface overlaps itself or "
                "stands on edge. Give z too, or turn the surface to face the camera."
            )
        uv, distance, outside = self._closest(np.pad(x, [(0, 0), (0, 1)]) if in_plan else x, in_plan)
        beyond = np.zeros(len(x))
        if in_plan:
            beyond[outside] = distance[outside]
        else:
            offset = x[outside] - self.tiles.evaluate(uv[outside], 1)[:, 0]
            beyond[outside] = np.linalg.norm(np.cross(offset, self.normals(uv[outside])), axis=1)
        return uv, distance, beyond

    def _closest(self, x: np.ndarray, in_plan: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Chart coordinates, distances, and the points whose closest one is on the free boundary."""
        uv, distance = (self._plan if in_plan else self.tiles).closest(x)
        patch = patch_of(uv)
        local = uv - np.outer(patch, [2, 0])
        i, j = ((local > 1e-12).astype(int) + (local >= 1 - 1e-12)).T
        return uv, distance, np.flatnonzero(self._on_boundary[patch, i, j])

    def _samples(self) -> np.ndarray:
        """Chart coordinates all over the surface."""
        return np.concatenate([self.tiles.cells.boxes @ [1 - t, t] for t in (0.13, 0.5, 0.87)])

    @cached_property
    def _plan(self) -> Tiles:
        """The surface as seen along z."""
        return Tiles(self.patches, plan=True)

    @cached_property
    def _overlaps_in_plan(self) -> bool:
        x = self.tiles.evaluate(self._samples(), 1)[:, 0]
        found = self.tiles.evaluate(self._closest(x * [1, 1, 0], True)[0], 1)[:, 0]
        return bool(np.abs(found - x).max(initial=0.0) > 10 * self._tolerance)

    @cached_property
    def _on_boundary(self) -> np.ndarray:
        """Per patch, which of its 3 × 3 corners, sides and interior belong to the free boundary."""
        table = np.zeros((len(self.patches), 3, 3), dtype=bool)
        x = np.array([patch.grid([0, 0.5, 1], [0, 0.5, 1]) for patch in self.patches])
        for patch, side in self._free:
            on_side(table[patch], side)[:] = True
            # The end of a free edge may also be a pole, or the corner of another patch.
            for end in on_side(x[patch], side)[::2]:
                table |= np.abs(x - end).max(axis=3) <= self._tolerance
        table[:, 1, 1] = False
        return table


class TrimmedProjector(Projector):
    """The same for a surface whose free boundary is not made of whole sides, but of the curves `outline`."""

    def __init__(self, patches: Sequence[Patch], outline: Sequence[Polyline], tolerance: float) -> None:
        super().__init__(patches, [], tolerance)
        self._outline = outline
        self._faces = [[Face(patch, plan=plan) for patch in patches] for plan in (False, True)]

    @cached_property
    def _rim(self) -> Rim:
        return Rim(self.tiles, self._outline)

    def contains(self, uv: np.ndarray, tolerance: float) -> np.ndarray:
        """Whether trimming keeps each point of the chart."""
        kept, patch = np.ones(len(uv), bool), patch_of(uv)
        for k, each in enumerate(self.patches):
            if each.trim is not None:
                kept[patch == k] = each.trim.contains(uv[patch == k] - [2 * k, 0], tolerance)
        return kept

    def _closest(self, x: np.ndarray, in_plan: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        uv, distance, on_rim = np.zeros((len(x), 2)), np.full(len(x), np.inf), np.zeros(len(x), bool)
        for k, face in enumerate(self._faces[in_plan]):
            rivals = np.flatnonzero(face.reach(x) < distance)
            found, gap, is_on_rim = face.closest(x[rivals])
            nearer = gap < distance[rivals]
            uv[rivals[nearer]] = found[nearer] + [2 * k, 0]
            distance[rivals[nearer]], on_rim[rivals[nearer]] = gap[nearer], is_on_rim[nearer]
        outside = np.flatnonzero(on_rim)
        is_free = self._rim.closest(self.tiles.evaluate(uv[outside], 1)[:, 0])[1] <= self._tolerance
        return uv, distance, outside[is_free]

    def _samples(self) -> np.ndarray:
        uv = super()._samples()
        return uv[self.contains(uv, 0.0)]
