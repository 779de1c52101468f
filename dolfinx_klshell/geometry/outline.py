"""The four sides of a point cloud or a polygon, as seen along the third coordinate."""

from itertools import combinations

import numpy as np

from .._errors import InputError

# The least change of direction, in radians, that makes a corner. Ellipses up to about 2:1 have none.
CORNER_TURN = 0.55


def signed_area(polygon: np.ndarray) -> float:
    """The area that a polygon encloses, positive if it runs counterclockwise."""
    x, y = (polygon[:, :2] - polygon[0, :2]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def boundary(points: np.ndarray, longest: float) -> np.ndarray:
    """The points of a cloud's outer boundary, counterclockwise.

    Triangles are peeled off the convex hull wherever an outer edge is longer than `longest`. So the
    boundary follows concave sides, but bridges small notches and never reaches holes.
    """
    from scipy.spatial import Delaunay

    xy = points[:, :2]
    mesh = Delaunay(xy, qhull_options="QJ")
    triangles, neighbours = mesh.simplices, mesh.neighbors
    # The edge opposite corner k of a counterclockwise triangle runs from corner k + 1 to k + 2.
    following: dict[int, int] = {}
    queue = [(int(t), int(k)) for t, k in np.argwhere(neighbours < 0)]
    for t, k in queue:
        following[triangles[t, k - 2]] = triangles[t, k - 1]
    for t, k in queue:
        start, end, tip = triangles[t, k - 2], triangles[t, k - 1], triangles[t, k]
        if tip not in following and np.linalg.norm(xy[end] - xy[start]) > longest:
            following[start], following[tip] = tip, end
            for inner in (neighbours[t, k - 1], neighbours[t, k - 2]):
                queue.append((inner, int(np.flatnonzero(neighbours[inner] == t)[0])))
    loop = [min(following)]
    while len(loop) < len(following):
        loop.append(following[loop[-1]])
    return points[loop]


def resampled(path: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The points at fractions t of the length of a path."""
    length = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    return np.column_stack([np.interp(t * length[-1], length, x) for x in path.T])


def four_sides(polygon: np.ndarray) -> list[np.ndarray]:
    """Cut a counterclockwise polygon into four paths, of which the first runs most nearly along x."""
    if len(polygon) > 4:
        # A corner may have to lie between vertices.
        ends = np.roll(polygon, -1, axis=0)
        lengths = np.linalg.norm(ends - polygon, axis=1)
        parts = np.ceil(400 * lengths / lengths.sum()).astype(int)
        polygon = np.vstack(
            [np.linspace(*edge, endpoint=False) for edge in zip(polygon, ends, parts, strict=True)]
        )
    corners = np.arange(4) if len(polygon) == 4 else _corners(polygon[:, :2])
    if len(set(corners)) < 4:
        raise InputError("The outline has no four corners. Give them as the outline.")
    stops = np.append(corners, corners[0] + len(polygon))
    sides = [polygon[np.arange(stops[k], stops[k + 1] + 1) % len(polygon)] for k in range(4)]
    chords = np.array([side[-1] - side[0] for side in sides])
    along = chords - np.roll(chords, 2, axis=0)
    first = int(np.argmax(along[:, 0] / np.linalg.norm(along, axis=1)))
    return sides[first:] + sides[:first]


def _corners(polygon: np.ndarray) -> np.ndarray:
    """Four vertices, in order: where the convex hull turns sharply, or else towards the diagonals."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(polygon)
    ring = polygon[np.append(hull.vertices, hull.vertices[0])]
    t = np.append(0, np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1)))[:-1] / hull.area
    reach = 0.5 * hull.volume / hull.area**2  # an eighth of a square's side, a quarter of a strip's width
    before, here, after = (resampled(ring, (t + step) % 1) @ [1, 1j] for step in (-reach, 0, reach))
    turn = np.angle((after - here) / (here - before))
    peaks: list[int] = []
    for i in np.argsort(-turn):
        if turn[i] > CORNER_TURN and all(abs(here[i] - here[j]) > 1.5 * reach * hull.area for j in peaks):
            peaks.append(i)
    if len(peaks) >= 4:
        best = max(
            combinations(sorted(peaks[:10]), 4),
            key=lambda c: signed_area(ring[list(c)]) * turn[list(c)].sum(),
        )
        return np.sort(hull.vertices[list(best)])

    even = resampled(ring, np.arange(200) / 200)
    spread, axes = np.linalg.eigh(np.cov(even.T))
    if spread[1] < 1.1 * spread[0]:  # a circle has no axes of its own
        axes = np.eye(2)
    x = polygon @ axes
    x = (x - (x.min(axis=0) + x.max(axis=0)) / 2) / np.ptp(x, axis=0)
    # The nearest direction is steadier than the furthest point, on an outline that is round and rough.
    directions = x / np.linalg.norm(x, axis=1, keepdims=True)
    return np.sort(np.argmax(directions @ [[1, -1, -1, 1], [1, 1, -1, -1]], axis=0))
