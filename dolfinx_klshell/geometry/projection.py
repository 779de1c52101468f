"""Place measured points on a surface, and tell how far they lie past its boundary."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .patch import Patch, on_side
from .tiles import Tiles
from .topology import Edge


class Projector:
    """Closest points on patches with the given free edges. Its tables are built on first use."""

    def __init__(self, patches: Sequence[Patch], free: Sequence[Edge], tolerance: float) -> None:
        self._patches, self._free, self._tolerance = patches, free, tolerance

    @cached_property
    def tiles(self) -> Tiles:
        """The surface in space."""
        return Tiles(self._patches)

    def project(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Surface.project`."""
        x = np.array(points, dtype=float, ndmin=2, copy=None)
        if x.ndim != 2 or x.shape[1] not in (2, 3) or not (np.abs(x) < 1e50).all():
            raise InputError(f"Points must be finite and of shape (n, 3) or (n, 2); these have {x.shape}.")
        in_plan = x.shape[1] == 2
        uv, distance = self._plan.closest(np.pad(x, [(0, 0), (0, 1)])) if in_plan else self.tiles.closest(x)

        patch = (uv[:, 0] // 2).astype(int)
        corner = np.column_stack([2 * patch, np.zeros(len(uv))])
        i, j = ((uv - corner > 1e-12).astype(int) + (uv - corner >= 1 - 1e-12)).T
        outside = np.flatnonzero(self._on_boundary[patch, i, j])
        beyond = np.zeros(len(x))
        if in_plan:
            beyond[outside] = distance[outside]
        else:
            # At poles and flattened corners the normal exists only as a limit from inside.
            uv_edge, corner = uv[outside], corner[outside]
            a = self.tiles.evaluate(uv_edge.clip(corner + 1e-7, corner + 1 - 1e-7), 3)
            normal, offset = np.cross(a[:, 1], a[:, 2]), x[outside] - self.tiles.evaluate(uv_edge, 1)[:, 0]
            length = np.linalg.norm(normal, axis=1).clip(1e-300)
            beyond[outside] = np.linalg.norm(np.cross(offset, normal), axis=1) / length
        return uv, distance, beyond

    @cached_property
    def _plan(self) -> Tiles:
        """The surface as seen along z."""
        plan = Tiles(self._patches, plan=True)
        boxes = plan.cells.boxes
        uv = np.concatenate([boxes @ [1 - t, t] for t in (0.13, 0.5, 0.87)])
        x = self.tiles.evaluate(uv, 1)[:, 0]
        found = self.tiles.evaluate(plan.closest(x * [1, 1, 0])[0], 1)[:, 0]
        if np.abs(found - x).max() > 10 * self._tolerance:
            raise InputError(
                "Points with only x and y cannot be placed: seen along z, the surface overlaps itself or "
                "stands on edge. Give z too, or turn the surface to face the camera."
            )
        return plan

    @cached_property
    def _on_boundary(self) -> np.ndarray:
        """Per patch, which of its 3 × 3 corners, sides and interior belong to the free boundary."""
        table = np.zeros((len(self._patches), 3, 3), dtype=bool)
        x = np.array([patch.grid([0, 0.5, 1], [0, 0.5, 1]) for patch in self._patches])
        for patch, side in self._free:
            on_side(table[patch], side)[:] = True
            # The end of a free edge may also be a pole, or the corner of another patch.
            for end in on_side(x[patch], side)[::2]:
                table |= np.abs(x - end).max(axis=3) <= self._tolerance
        table[:, 1, 1] = False
        return table
