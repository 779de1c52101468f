"""The part of a patch's unit square that is material, and the names of the curves around it."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._errors import InputError
from .polyline import Polyline, distinct

Loop = ArrayLike | Sequence[tuple[str | None, ArrayLike]]
Label = tuple[str | None, np.ndarray]

SQUARE = shapely.box(0.0, 0.0, 1.0, 1.0)
_SNAP = 1e-9  # a loop that is this near to a side of the square lies on it
_RESERVED = ("all", "surface", "u0", "u1", "v0", "v1")


class Curve(NamedTuple):
    """A stretch of the outline, with the material on its left.

    It has a name, or runs along a side of the square (0 to 3 for u0, u1, v0, v1), or both.
    """

    name: str | None
    side: int | None
    line: Polyline


class Trim:
    """What is kept of a patch: the inside of one loop in (u, v), less the inside of others.

    A loop is a polygon (n, 2), or a list of pieces (name, points) that follow each other. Curves are given by
    many points. Loops may overlap each other, and reach beyond the unit square.

    Args:
        outer: The outline, by default the whole square. Its edge is called "outer".
        holes: The holes. Their edges are called "hole1", "hole2", ...

    Raises:
        InputError: If a loop crosses itself, or nothing is left.

    Attributes:
        region: The kept part, as a shapely geometry.
        labels: The named polylines, on which its outline lies.
    """

    region: Any
    labels: list[Label]

    def __init__(self, outer: Loop | None = None, holes: Sequence[Loop] = ()) -> None:
        region, labels = (SQUARE, []) if outer is None else _read(outer, "outer")
        for number, hole in enumerate(holes, 1):
            inside, pieces = _read(hole, f"hole{number}")
            region, labels = region.difference(inside), labels + pieces
        self._keep(region, labels)

    @classmethod
    def of(cls, region: Any, labels: Sequence[Label]) -> "Trim":
        """From a shapely geometry in (u, v), and polylines (name, points) that name its outline."""
        trim = cls.__new__(cls)
        trim._keep(region, list(labels))
        return trim

    def _keep(self, region: Any, labels: list[Label]) -> None:
        parts = [part for part in polygons(region.intersection(SQUARE)) if part.area > 1e-12]
        if not parts:
            raise InputError("Trimming leaves nothing of the patch. Check the loops, or leave the patch out.")
        self.region, self.labels = shapely.orient_polygons(shapely.MultiPolygon(parts)), labels

    def __repr__(self) -> str:
        return f"Trim({', '.join(dict.fromkeys(curve.name for curve in self.curves if curve.name))})"

    @property
    def is_whole(self) -> bool:
        """Whether it neither cuts nor names anything."""
        return all(curve.name is None for curve in self.curves)

    def contains(self, uv: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Whether each point (n, 2) is kept, or no further from the outline than `tolerance`."""
        shapely.prepare(self.region)
        inside = shapely.intersects_xy(self.region, *uv.T)
        if tolerance:
            inside[~inside] = shapely.dwithin(self.region, shapely.points(uv[~inside]), tolerance)
        return inside

    def stretched(self, u: tuple[float, float], v: tuple[float, float]) -> "Trim":
        """The trim of the part of the patch between two values of u and two of v."""
        low, size = np.array([u[0], v[0]]), np.array([u[1] - u[0], v[1] - v[0]])

        def moved(uv: np.ndarray) -> np.ndarray:
            return snapped((uv - low) / size)

        region = shapely.make_valid(shapely.transform(self.region, moved))
        return Trim.of(region, [(name, moved(uv)) for name, uv in self.labels])

    @cached_property
    def curves(self) -> list[Curve]:
        """The whole outline."""
        named = [(name, uv) for name, uv in self.labels if name is not None]
        names = [*dict.fromkeys([*(name for name, _ in named), "outer"]), None]
        segments = [np.stack([uv[:-1], uv[1:]], axis=1) for _, uv in named]
        owner = np.repeat([names.index(name) for name, _ in named], [len(part) for part in segments])
        tree = shapely.STRtree(shapely.linestrings(np.concatenate([np.empty((0, 2, 2)), *segments])))

        curves = []
        for ring in shapely.get_rings(shapely.get_parts(self.region)):
            uv = shapely.get_coordinates(ring)
            uv = uv[distinct(uv)]
            middles = (uv[1:] + uv[:-1]) / 2
            on_side = abs(middles[:, [0, 0, 1, 1]] - [0, 1, 0, 1]) < 1e-13
            side = np.where(on_side.any(axis=1), on_side.argmax(axis=1), -1)
            label = np.where(side < 0, names.index("outer"), len(names) - 1)
            found, segment = tree.query(shapely.points(middles), "dwithin", 10 * _SNAP)
            label[found] = owner[segment]

            # Start where name or side changes, so that the ring's first vertex parts no curve.
            kind = 5 * label + side
            starts = np.flatnonzero(kind != np.roll(kind, 1))
            if not len(starts):  # or at a corner, chosen so that it stays as the loop moves
                turns = abs(Polyline(np.vstack([uv[-2], uv])).turns[1:-1])
                starts = (10 * np.round(3 * turns) + uv[:-1] @ [1, 0.37]).argmax(keepdims=True)
            for start, end in pairwise([*starts, starts[0] + len(kind)]):
                line = Polyline(uv[np.arange(start, end + 1) % len(kind)])
                curves.append(Curve(names[label[start]], None if side[start] < 0 else int(side[start]), line))
        return curves


def polygons(geometry: Any) -> list[Any]:
    """The connected areas of a shapely geometry."""
    return [part for part in shapely.get_parts(shapely.get_parts(geometry)) if part.area > 0]


def snapped(uv: np.ndarray, tolerance: float = _SNAP) -> np.ndarray:
    """Points, with those beside a side of the unit square moved onto it."""
    return np.where(abs(uv) < tolerance, 0.0, np.where(abs(uv - 1) < tolerance, 1.0, uv))


def check_name(name: Any) -> None:
    """Refuse what cannot be the name of an edge."""
    if not isinstance(name, str) or not name or ":" in name or name in _RESERVED:
        raise InputError(
            f"{name!r} cannot name an edge or a region. Use a word with no colon, and none of "
            f"{', '.join(_RESERVED)}."
        )


def simple_polygon(points: np.ndarray, name: str, axes: str) -> Any:
    """The shapely polygon of a loop (n, 2), in the coordinates `axes`, which must not cross itself."""
    if len(np.unique(points, axis=0)) < 3 or np.linalg.matrix_rank(points - points[0]) < 2:
        raise InputError(f"The loop {name} encloses no area. Give at least three points, not on one line.")
    polygon = shapely.Polygon(points)
    if not polygon.is_valid:
        place = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))[0]
        raise InputError(
            f"The loop {name} crosses itself at {axes} = ({float(place[0]):.6g}, {float(place[1]):.6g}). "
            "Give its points in order, once around."
        )
    return polygon


def _read(loop: Any, name: str) -> tuple[Any, list[Label]]:
    """The inside of a loop, and its named pieces."""
    try:
        is_named = isinstance(loop[0][0], str | None)
        given = loop if is_named else [(name, loop)]
        pieces = [(label, snapped(np.array(uv, dtype=float))) for label, uv in given]
    except (TypeError, ValueError, IndexError, KeyError):
        pieces = []
    if not pieces or not all(uv.shape[1:] == (2,) and len(uv) and np.isfinite(uv).all() for _, uv in pieces):
        raise InputError(f"The loop {name} must be finite points (u, v), or a list of (name, points).")
    for label, _ in pieces:
        if label is not None:
            check_name(label)
    # Each piece runs on to the start of the next.
    following = [uv[:1] for _, uv in pieces[1:] + pieces[:1]]
    labels = [(label, np.vstack([uv, end])) for (label, uv), end in zip(pieces, following, strict=True)]
    return simple_polygon(np.concatenate([uv for _, uv in pieces]), name, "(u, v)"), labels
