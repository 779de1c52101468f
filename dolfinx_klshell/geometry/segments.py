"""Integration points along curves that cross the cells of a mesh, and the segments that group them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .contacts import Joint
from .mesh import BezierMesh
from .polyline import Polyline, crossings, interpolated
from .splines import gauss

_MOST_TURN = np.radians(20)  # within one Gauss rule, as around a hole that is smaller than a cell


class CurvePoints(NamedTuple):
    """Gauss points on each stretch of some curves that lies in one cell, and in one segment.

    Attributes:
        uv: Chart coordinates (sides, n, 2). A joint has two sides.
        cells: Their cells (sides, n).
        s: The parameter of each point on its curve.
        tangent: The unit tangent in (u, v) on the first side, (n, 2).
        weight: The length in (u, v) that a point stands for.
        segment: The segment of each point, counted from 0.
        position: Its place in that segment, from −1 to 1.
    """

    uv: np.ndarray
    cells: np.ndarray
    s: np.ndarray
    tangent: np.ndarray
    weight: np.ndarray
    segment: np.ndarray
    position: np.ndarray


def curve_points(mesh: BezierMesh, curves: Sequence[Polyline | Joint], span: float = np.inf) -> CurvePoints:
    """The points on edges or on joints, in segments of at most `span` cells of the finer side.

    Segments end at corners, and turn by at most a right angle. With a finite `span`, each end and corner
    gets a further point, of no weight.
    """
    x, w = gauss(max(mesh.degree) + 1)
    parts, count = [], 0
    for curve in curves:
        line = curve.here if isinstance(curve, Joint) else curve
        sides = [line.uv, curve.there] if isinstance(curve, Joint) else [line.uv]
        grids = [mesh.grid_lines(Polyline(uv).patch) for uv in sides]
        crossed = np.concatenate([crossings(line.s, uv, grid) for uv, grid in zip(sides, grids, strict=True)])

        s = np.union1d(line.s, crossed)
        steps = [_in_cells(interpolated(s, line.s, uv), grid) for uv, grid in zip(sides, grids, strict=True)]
        ends, corners = _segment_ends(line, s, np.r_[0.0, np.cumsum(np.max(steps, axis=0))], span)
        bends = line.s[1:][np.diff(np.cumsum(abs(line.turns)) // _MOST_TURN) > 0]
        cuts = np.unique(np.r_[ends, crossed, bends, line.s[line.is_corner]])
        real = np.diff(cuts) > 1e-11
        start, length = cuts[:-1][real], np.diff(cuts)[real]

        s, weight = (start[:, None] + length[:, None] * x).ravel(), np.outer(length, w).ravel()
        middle = np.repeat(start + length / 2, len(x))  # of a point's stretch, which tells its cell
        if span < np.inf and (len(corners) > 2 or not line.is_smooth_loop):
            inside = np.r_[corners[:-1] + 1e-7, corners[1:] - 1e-7].clip(0, line.length)
            s, middle, weight = np.r_[s, inside], np.r_[middle, inside], np.r_[weight, 0 * inside]
        segment = (np.searchsorted(ends, middle) - 1).clip(0, len(ends) - 2)
        parts.append(
            CurvePoints(
                np.array([interpolated(s, line.s, uv) for uv in sides]),
                np.array([mesh.locate(interpolated(middle, line.s, uv)) for uv in sides]),
                s,
                line.tangent(s),
                weight,
                count + segment,
                2 * (s - ends[segment]) / np.diff(ends)[segment] - 1,
            )
        )
        count += len(ends) - 1
    return CurvePoints(*(np.concatenate(each, int(k < 2)) for k, each in enumerate(zip(*parts, strict=True))))


def _in_cells(uv: np.ndarray, grid: Sequence[np.ndarray]) -> np.ndarray:
    """The lengths of a polyline's chords, in a plane where all cells are unit squares."""
    index = [np.interp(x, lines, np.arange(len(lines))) for x, lines in zip(uv.T, grid, strict=True)]
    return np.hypot(*np.diff(index))


def _segment_ends(
    line: Polyline, s: np.ndarray, cells: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """Their parameters and those of the corners, given the length in `cells` up to the parameters s."""
    measure, marks = np.interp(line.s, s, cells), [np.zeros(1)]
    for first, last in pairwise(legs := line.legs(measure, 1.0)):
        turn = np.ptp(np.cumsum(line.turns[first:last]))
        # Rounding down could leave a short leg half the conditions it needs, and so let it sag.
        count = int(np.ceil(max((measure[last] - measure[first]) / span - 1e-6, turn / 1.6, 1)))
        marks.append(np.linspace(measure[first], measure[last], count + 1)[1:])
    return np.interp(np.concatenate(marks), cells, s), line.s[legs]
