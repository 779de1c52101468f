"""Curves in parametric coordinates, as polylines that are dense where the curve is smooth."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

# A vertex belongs to a smooth curve if it turns by less, and if its turn times its chord is smaller.
_SMOOTH_TURN, _SMOOTH_BULGE = np.radians(10), 1e-4
_SHARP_TURN = np.radians(30)


class Polyline:
    """A curve through the points `uv` (n, 2), whose parameter s is the length in (u, v).

    Attributes:
        uv: The vertices.
        s: Their parameters.
    """

    def __init__(self, uv: np.ndarray) -> None:
        self.uv = uv
        self.s = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(uv, axis=0), axis=1))]

    @property
    def length(self) -> float:
        return float(self.s[-1])

    @property
    def patch(self) -> int:
        """The patch that it lies on, if its coordinates are the chart's."""
        return int(patch_of(self.uv[:1])[0])

    def at(self, s: np.ndarray) -> np.ndarray:
        """The points (..., 2) at the parameters s."""
        return interpolated(s, self.s, self.uv)

    def part(self, start: float, end: float) -> "Polyline":
        """The curve between two parameters."""
        inner = self.s[(self.s > start + 1e-12) & (self.s < end - 1e-12)]
        return Polyline(self.at(np.r_[start, inner, end]))

    def divided(self, longest: float) -> np.ndarray:
        """The vertices' parameters, and more wherever they are further apart than `longest`."""
        counts = np.r_[0, np.cumsum(np.ceil(np.diff(self.s) / longest).clip(1))]
        return np.interp(np.arange(counts[-1] + 1), counts, self.s)

    @cached_property
    def _angles(self) -> np.ndarray:
        return np.unwrap(np.arctan2(*np.diff(self.uv, axis=0).T[::-1]))

    @cached_property
    def turns(self) -> np.ndarray:
        """The angle by which it turns left at each vertex."""
        return np.r_[0.0, np.diff(self._angles), 0.0]

    @cached_property
    def is_corner(self) -> np.ndarray:
        """Whether each vertex is meant as a corner, and not as a sample of a smooth curve."""
        chords = np.pad(np.diff(self.s), 1)
        bulge = abs(self.turns) * np.maximum(chords[1:], chords[:-1])
        return (abs(self.turns) > _SMOOTH_TURN) | (bulge > _SMOOTH_BULGE)

    @property
    def is_smooth_loop(self) -> bool:
        """Whether it ends where it starts, with no sharp corner there."""
        is_closed = abs(self.uv[0] - self.uv[-1]).max() < 1e-12
        return bool(is_closed and np.cos(self._angles[-1] - self._angles[0]) > np.cos(_SHARP_TURN))

    def tangent(self, s: np.ndarray) -> np.ndarray:
        """The unit tangents (..., 2), which turn steadily but at corners."""
        i = (np.searchsorted(self.s, s) - 1).clip(0, len(self.s) - 2)
        t = (s - self.s[i]) / (self.s[i + 1] - self.s[i])
        half = np.where(self.is_corner, 0.0, self.turns / 2)
        angle = self._angles[i] - (1 - t) * half[i] + t * half[i + 1]
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)

    def legs(self, measure: np.ndarray, shortest: float) -> np.ndarray:
        """The vertices, ends included, that part it at sharp corners into legs of some length.

        Args:
            measure: A rising measure of length, at each vertex.
            shortest: The least length of a leg in that measure.
        """
        chosen = [0]
        for i in np.flatnonzero(abs(self.turns) > _SHARP_TURN):
            if min(measure[i] - measure[chosen[-1]], measure[-1] - measure[i]) >= shortest:
                chosen.append(int(i))
        return np.array([*chosen, len(self.s) - 1])


def interpolated(s: np.ndarray, known: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """The points (..., 2) at the parameters s, between vertices `uv` that have the parameters `known`."""
    return np.stack([np.interp(s, known, x) for x in uv.T], axis=-1)


def patch_of(uv: np.ndarray) -> np.ndarray:
    """The patch of each point (n, 2) of the chart."""
    return np.floor(uv[:, 0] / 2 + 0.25).astype(int)


def distinct(uv: np.ndarray) -> np.ndarray:
    """Which vertices differ from the one before."""
    return np.r_[True, abs(np.diff(uv, axis=0)).max(axis=1) > 1e-12]


def crossings(s: np.ndarray, uv: np.ndarray, breaks: Sequence[np.ndarray]) -> np.ndarray:
    """The parameters at which the polyline `uv`, whose vertices have the parameters s, meets grid lines."""
    found = []
    for x, lines in zip(uv.T, breaks, strict=True):
        cell = np.searchsorted(lines, x)
        first, count = np.minimum(cell[1:], cell[:-1]), abs(np.diff(cell))
        i = np.repeat(np.arange(len(count)), count)
        line = lines[first[i] + np.arange(len(i)) - (np.cumsum(count) - count)[i]]
        found.append(s[i] + (line - x[i]) / (x[i + 1] - x[i]) * (s[i + 1] - s[i]))
    return np.concatenate(found)


def traced(
    image: Callable[[np.ndarray], np.ndarray], s: np.ndarray, tolerance: float = 1e-6
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sample a map so densely that straight lines join its values, and find where it ends or jumps.

    Args:
        image: Parameters (n,) -> values (n, k), which are NaN where the map does not exist.
        s: Rising parameters to start from.
        tolerance: How far the map may stray from the lines.

    Returns:
        The parameters and values of each stretch on which the map is continuous.
    """
    values, finest = image(s), 1e-10 * (s[-1] - s[0])
    unsure = np.ones(len(s) - 1, bool)
    while True:
        exists = ~np.isnan(values[:, 0])
        ends = unsure & (exists[1:] != exists[:-1])
        bends = np.flatnonzero(unsure & exists[1:] & exists[:-1])
        if len(bends):
            middles = image((s[bends] + s[bends + 1]) / 2)
            strays = abs(middles - (values[bends] + values[bends + 1]) / 2).max(axis=1)
            bends = bends[~(strays <= tolerance)]
        unsure = ends
        unsure[bends] = True
        split = np.flatnonzero(unsure & (np.diff(s) > finest))
        if not len(split):
            break
        jumps = ~(abs(values[split + 1] - values[split]).max(axis=1) < 0.5)  # or ends: close in fast
        parts = np.where(jumps, 16, 2)
        i = np.repeat(split, parts - 1)
        new = s[i] + np.concatenate([np.arange(1, n) / n for n in parts]) * (s[i + 1] - s[i])
        s, values = np.insert(s, i + 1, new), np.insert(values, i + 1, image(new), axis=0)
        unsure = np.insert(unsure, i + 1, True)
    cuts = np.flatnonzero(~(abs(np.diff(values, axis=0)).max(axis=1) < 1e3 * tolerance) & unsure) + 1
    stretches = zip(np.split(s, cuts), np.split(values, cuts), strict=True)
    return [(part, found) for part, found in stretches if len(part) > 1 and not np.isnan(found).any()]


def where(curve: Polyline, holds: Callable[[np.ndarray], np.ndarray]) -> list[tuple[float, float]]:
    """The ranges of the parameter on which a test of the points (n, 2) holds."""
    stretches = traced(lambda s: np.where(holds(curve.at(s)), 0.0, np.nan)[:, None], curve.divided(1 / 512))
    return [(s[0], s[-1]) for s, _ in stretches]
