"""Closest points on curves of a surface, and on one trimmed patch."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .patch import Patch
from .polyline import Polyline
from .tiles import Tiles
from .trim import Curve, Trim


class Rim:
    """Some curves, laid on a surface."""

    def __init__(self, tiles: Tiles, curves: Sequence[Polyline]) -> None:
        from scipy.spatial import KDTree

        self._tiles = tiles
        lines = [curve.at(curve.divided(1 / 256)) for curve in curves]
        self._uv = np.concatenate([np.empty((0, 2, 2)), *(np.stack([x[:-1], x[1:]], 1) for x in lines)])
        self._x = tiles.evaluate(self._uv.reshape(-1, 2), 1).reshape(-1, 2, 3)
        # A tree for each size of chord, or a crowd of short ones would hide the long one beside them.
        lengths = np.linalg.norm(self._x[:, 1] - self._x[:, 0], axis=1)
        size = np.log(lengths / lengths.max(initial=1e-300) + 1e-3) // np.log(4)
        members = [np.flatnonzero(size == each) for each in np.unique(size)]
        self._trees = [(chords, KDTree(self._x[chords].mean(axis=1))) for chords in members]

    def closest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the closest points to (n, 3) points, and the distances."""
        if not self._trees:
            return np.full((len(x), 2), np.nan), np.full(len(x), np.inf)
        near = np.hstack([ids[tree.query(x, range(1, min(4, tree.n) + 1))[1]] for ids, tree in self._trees])
        chord, offset = self._x[near, 1] - self._x[near, 0], x[:, None] - self._x[near, 0]
        t = _foot(offset, chord).clip(0, 1)
        best = np.arange(len(x)), np.linalg.norm(offset - t * chord, axis=2).argmin(axis=1)
        start, step, t = self._uv[near[best], 0], np.diff(self._uv[near[best]], axis=1)[:, 0], t[best]

        # One Gauss-Newton step leads from the chord to the surface itself.
        a = self._tiles.evaluate(start + t * step, 3)
        uv = start + (t + _foot(x - a[:, 0], (step[:, None] @ a[:, 1:])[:, 0])).clip(0, 1) * step
        return uv, np.linalg.norm(x - self._tiles.evaluate(uv, 1)[:, 0], axis=1)


def _foot(offset: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return (np.vecdot(offset, direction) / np.vecdot(direction, direction).clip(1e-300))[..., None]


class Face:
    """What is kept of one patch, in its own (u, v); with `plan`, as seen along z."""

    def __init__(self, patch: Patch, *, plan: bool = False) -> None:
        self.patch, self._plan = patch, plan

    @cached_property
    def tiles(self) -> Tiles:
        return Tiles([self.patch], plan=self._plan)

    @property
    def curves(self) -> list[Curve]:
        """Its outline."""
        return (self.patch.trim or _WHOLE).curves

    @cached_property
    def rim(self) -> Rim:
        return Rim(self.tiles, [curve.line for curve in self.curves])

    def positions(self, uv: np.ndarray) -> np.ndarray:
        return self.tiles.evaluate(uv, 1)[:, 0]

    def reach(self, x: np.ndarray) -> np.ndarray:
        """A lower bound for the distance of points (..., 3)."""
        axes = slice(2 if self._plan else 3)
        low, high = self.patch.points.min(axis=(0, 1)), self.patch.points.max(axis=(0, 1))
        return np.maximum(low - x, x - high)[..., axes].max(axis=-1)

    def closest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (u, v) of the closest points to (n, 3) points, the distances, and which are on the outline."""
        uv, distance = self.tiles.closest(x)
        on_rim = abs(uv - 0.5).max(axis=1, initial=0.0) > 0.5 - 1e-12
        if self.patch.trim is not None and (off := ~self.patch.trim.contains(uv)).any():
            uv[off], distance[off] = self.rim.closest(x[off])
            on_rim |= off
        return uv, distance, on_rim


_WHOLE = Trim()
