"""The part of the plane that a cloud covers, with a smooth outline and gaps.

The alpha shape gives rough rings through the outermost points. Each is cut at its corners, and each side
becomes the simplest curve that lies around nearly all of it. Points of the plane are complex numbers here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from .._errors import InputError
from .outline import signed_area
from .regression import Axis

# All lengths are in point spacings.
CORNER_TURN, CORNER_REACH = np.radians(45), 5.0  # a corner turns so much between chords so long
_SHORTEST_SPAN = 6.0  # a finer spline would follow single points
_MOST_SPANS = 256
_STEP = 0.5
LEAST_HOLE = 30.0  # an area: a smaller gap is more likely some lost points
_INSIDE = 0.02  # the weight of a point inside the curve, against one outside

Trial = tuple[np.ndarray, np.ndarray]  # a curve, and how far outside it each point of the path lies


@dataclass(frozen=True)
class Ring:
    """A rough closed path with the material on its left, and the spacing of the points along it."""

    z: np.ndarray
    spacing: float

    @property
    def area(self) -> float:
        return abs(signed_area(as_xy(self.z)))

    @property
    def slack(self) -> float:
        """How little is known of the edge: more, the wider apart the outermost points are than the others."""
        step = float(np.quantile(np.abs(self.z - np.roll(self.z, 1)), 0.75))
        return 0.3 * self.spacing + max(step - self.spacing, 0.0)

    def turned(self, sense: int) -> "Ring":
        """The ring, counterclockwise for 1 and clockwise for -1."""
        return self if sense * signed_area(as_xy(self.z)) > 0 else Ring(self.z[::-1], self.spacing)

    def smoothed(self) -> np.ndarray:
        """A dense polygon along smooth sides."""
        rough = as_polygon(self.z)
        if shapely.get_num_coordinates(plain := rough.simplify(0.05 * self.spacing)) <= 5:
            return Ring(paths_of(plain)[0], self.spacing).turned(np.sign(signed_area(as_xy(self.z)))).z
        z, h = _even(np.append(self.z, self.z[0]), _STEP * self.spacing)[:-1], self.spacing
        (curve, is_round), corners = _envelope(z, self.slack, closed=True), _corners(z, h)
        if len(corners) > 1 and not is_round:  # the roughness of a round ring looks like corners too
            stops = np.append(corners, corners[0] + len(z))
            paths = (z[np.arange(a, b + 1) % len(z)] for a, b in pairwise(stops))
            curve = _mitred([_side(path, self.slack) for path in paths], z[np.roll(corners, -1)], h)
        curve = offset(curve, np.clip(np.quantile(_outside(curve, self.z), 0.9), 0, 0.25 * h))
        if len(curve) < 3 or (_outside(self.z, curve).max() > h and len(z) * _STEP < 8 * CORNER_REACH):
            return self.z  # too small to smooth
        return _with_slits(curve, rough, h) if signed_area(as_xy(self.z)) > 0 else curve


def rings(xy: np.ndarray) -> list[Ring]:
    """The outline of the largest connected part of a cloud (n, 2), then its gaps, the largest first."""
    from scipy.spatial import Delaunay, KDTree

    tree = KDTree(xy)
    distances, neighbours = tree.query(xy, 13)
    # Beside an edge, neighbours are further off. The lower quartile is that of points further in.
    spacing = np.quantile(distances[:, -1][neighbours], 0.25, axis=1) * np.sqrt(np.pi / 12)
    mesh = Delaunay(xy - xy.mean(axis=0), qhull_options="QJ")
    a, b, c = (xy @ [1, 1j])[mesh.simplices.T]
    circumradius = np.abs((a - b) * (b - c) * (c - a)) / (
        2 * np.abs(((b - a).conj() * (c - a)).imag) + 1e-100
    )
    # Random points leave larger voids than a grid does, so the limit comes from the cloud itself.
    size = circumradius / spacing[mesh.simplices].mean(axis=1).clip(1e-300)
    usual, large = np.quantile(size, [0.5, 0.9])
    kept = size < min(1.8 * usual + 2.6 * (large - usual), 3.2 * usual)
    t, k = np.nonzero(kept[:, None] & ~np.append(kept, False)[mesh.neighbors])
    sides = shapely.linestrings(xy[np.column_stack([mesh.simplices[t, k - 2], mesh.simplices[t, k - 1]])])
    paths = paths_of(shapely.build_area(shapely.multilinestrings(sides)))
    return [Ring(z, float(np.median(spacing[tree.query(as_xy(z))[1]]))) for z in paths]


def paths_of(shape: Any) -> list[np.ndarray]:
    """The outline and the holes, the largest first, of the largest polygon in a shape of shapely."""
    parts = [part for part in shapely.get_parts(shape) if part.geom_type == "Polygon" and part.area > 0]
    if not parts:
        raise InputError("The points do not cover an area.")
    polygon = shapely.orient_polygons(max(parts, key=lambda part: part.area))
    holes = sorted(polygon.interiors, key=lambda ring: -shapely.Polygon(ring).area)
    return [np.array(ring.coords)[:-1] @ [1, 1j] for ring in (polygon.exterior, *holes)]


def as_xy(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=-1)


def as_polygon(z: np.ndarray) -> Any:
    """What a closed path encloses, without the small loops that it may make, for shapely."""
    return shapely.make_valid(shapely.Polygon(as_xy(z)), method="structure", keep_collapsed=False)


def offset(z: np.ndarray, distance: float) -> np.ndarray:
    """A closed path moved to its right, away from the material, with mitred corners."""
    if distance == 0:
        return z
    is_outline = signed_area(as_xy(z)) > 0
    moved = as_polygon(z).buffer(distance if is_outline else -distance, join_style="mitre", mitre_limit=3)
    return z[:0] if moved.is_empty else paths_of(moved)[0][:: 1 if is_outline else -1]


def _envelope(z: np.ndarray, slack: float, *, closed: bool) -> tuple[np.ndarray, bool]:
    """The simplest curve that passes right of nearly all of an even path, and whether it is very simple."""
    t = np.linspace(0, 1, len(z), endpoint=not closed)
    spans = int(np.clip(len(z) * _STEP / _SHORTEST_SPAN, 4 if closed else 1, _MOST_SPANS))
    return _simplest(t, spans, closed, slack, lambda basis: _expectile(basis, z, closed))


def periodic_envelope(x: np.ndarray, y: np.ndarray, ring: Ring) -> np.ndarray:
    """The simplest curve above nearly all of a periodic part of a ring, which is given at even steps."""

    def fit(basis: np.ndarray) -> Trial:
        weights = np.ones(len(y))
        for _ in range(8):
            curve = basis @ np.linalg.solve(basis.T * weights @ basis, basis.T * weights @ y)
            weights = np.where(y > curve, 1.0, _INSIDE)
        return curve, y - curve

    spans = int(np.clip(x[-1] / (_SHORTEST_SPAN * ring.spacing), 4, len(x) // 8))
    curve = _simplest(np.arange(len(x)) / len(x), spans, True, ring.slack, fit)[0]
    return curve + np.clip(np.quantile(y - curve, 0.95), 0, 0.25 * ring.spacing)


def _simplest(
    t: np.ndarray, spans: int, closed: bool, slack: float, fit: Callable[[np.ndarray], Trial]
) -> tuple[np.ndarray, bool]:
    """The first of an ellipse or a line, and ever finer splines, that is about as good as one of `spans`.

    It may have three times the loss, and differ by `slack`. Up to 8 spans, it counts as very simple.
    """
    finest, least = fit(Axis(spans, 3, periodic=closed).matrix(t))
    basis = np.column_stack([t**0, np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)] if closed else [t**0, t])
    following = 8 if closed else 1
    while True:
        curve, outside = fit(basis)
        if np.abs(outside - least).max() < slack and _loss(outside) <= 3 * _loss(least) + 1e-4 * slack**2:
            return curve, following <= 16
        if following >= spans:
            return finest, False
        basis, following = Axis(following, 3, periodic=closed).matrix(t), 2 * following


def _loss(outside: np.ndarray) -> float:
    return float(np.mean(np.where(outside > 0, 1.0, _INSIDE) * outside**2))


def _expectile(basis: np.ndarray, z: np.ndarray, closed: bool) -> Trial:
    """Least squares across the curve, in which points on its right weigh far more."""
    weights, target = np.ones(len(z)), z
    for _ in range(8):
        weighted = basis.T * weights
        curve = basis @ np.linalg.solve(
            weighted @ basis + 1e-12 * np.eye(len(weighted)), weighted @ (target - z[0])
        )
        curve += z[0]
        tangent = np.roll(curve, -1) - np.roll(curve, 1) if closed else np.gradient(curve)
        right = -1j * np.exp(1j * np.angle(tangent))
        outside = ((z - curve) * right.conj()).real
        weights, target = np.where(outside > 0, 1.0, _INSIDE), curve + outside * right
    return curve, outside


def _even(path: np.ndarray, step: float) -> np.ndarray:
    s = np.append(0, np.cumsum(np.abs(np.diff(path))))
    return np.interp(np.linspace(0, s[-1], max(int(np.ceil(s[-1] / step)), 24) + 1), s, path)


def _corners(z: np.ndarray, h: float) -> np.ndarray:
    """Where an even ring turns sharply, in order."""
    reach = int(CORNER_REACH / _STEP)
    if len(z) < 8 * reach:
        return np.empty(0, dtype=int)
    turn = np.abs(np.angle((np.roll(z, -reach) - z) * (z - np.roll(z, reach)).conj()))
    peaks = np.empty(0, dtype=int)
    for i in np.argsort(-turn)[: np.count_nonzero(turn > CORNER_TURN)]:
        if (np.abs((peaks - i + len(z) // 2) % len(z) - len(z) // 2) >= reach).all():
            peaks = np.append(peaks, i)
    return np.sort(peaks)


def _side(path: np.ndarray, slack: float) -> np.ndarray:
    """The curve along a path between two corners, but for its ends, which the alpha shape has rounded."""
    skip = min(int(1.5 / _STEP), len(path) // 4)
    return _envelope(path[skip:-skip], slack, closed=False)[0]


def _mitred(sides: list[np.ndarray], corners: np.ndarray, h: float) -> np.ndarray:
    """Join the sides where their tangents meet, if that is near the rough corner, and else in a bevel."""
    parts: list[Any] = []
    for side, following, corner in zip(sides, sides[1:] + sides[:1], corners, strict=True):
        a, b = (np.exp(1j * np.angle(d)) for d in (side[-1] - side[-2], following[1] - following[0]))
        gap, sine = following[0] - side[-1], (a.conj() * b).imag
        ahead, behind = np.array([(gap.conj() * b).imag, (a.conj() * gap).imag]) / (sine or 1e-300)
        tip = side[-1] + ahead * a
        parts += [side, [tip] * int(min(ahead, behind) > 0 and abs(tip - corner) < 2.5 * h)]
    return np.concatenate(parts)


def _with_slits(outline: np.ndarray, rough: Any, h: float) -> np.ndarray:
    """An outline with the rough shape's bays that are too narrow for a spline, but as large as holes."""
    smooth = as_polygon(outline)
    bays = shapely.get_parts(smooth.difference(rough).buffer(-h)).tolist()
    slits = [bay.buffer(3 * h).difference(rough) for bay in bays if bay.buffer(h).area > LEAST_HOLE * h**2]
    return paths_of(smooth.difference(shapely.union_all(slits)))[0] if slits else outline


def _outside(curve: np.ndarray, z: np.ndarray) -> np.ndarray:
    """How far points lie to the right of a closed curve."""
    ring, points = shapely.LinearRing(as_xy(curve)), shapely.points(as_xy(z))
    on_material = shapely.contains_xy(shapely.Polygon(ring), z.real, z.imag) == ring.is_ccw
    return np.where(on_material, -1, 1) * shapely.distance(ring, points)
