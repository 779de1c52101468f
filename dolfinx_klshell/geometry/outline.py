"""The four sides of a point cloud or a polygon, as seen along the third coordinate."""

from itertools import combinations

import numpy as np

from .._errors import InputError

# The least change of direction, in radians, that makes a corner.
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
    """Four vertices, in order: where the outline turns sharply, or else towards the diagonals."""
    from scipy.spatial import ConvexHull

    # The hull has no notches to mistake for corners, but hides the inner corners of a horseshoe.
    hull = ConvexHull(polygon)
    is_horseshoe = signed_area(polygon) < 0.8 * hull.volume
    for vertices in [hull.vertices, np.arange(len(polygon))][: 1 + is_horseshoe]:
        if sharp := _sharp_corners(polygon[vertices]):
            return np.sort(vertices[sharp])

    even = resampled(polygon[np.append(hull.vertices, hull.vertices[0])], np.arange(200) / 200)
    spread, axes = np.linalg.eigh(np.cov(even.T))
    if spread[1] < 1.1 * spread[0]:  # a circle has no axes of its own
        axes = np.eye(2)
    x = polygon @ axes
    x = (x - (x.min(axis=0) + x.max(axis=0)) / 2) / np.ptp(x, axis=0)
    # The nearest direction is steadier than the furthest point, on an outline that is round and rough.
    directions = x / np.linalg.norm(x, axis=1, keepdims=True)
    return np.sort(np.argmax(directions @ [[1, -1, -1, 1], [1, 1, -1, -1]], axis=0))


def _sharp_corners(polygon: np.ndarray) -> list[int]:
    """The four vertices at which a polygon does most of its turning, or none if it is round."""
    ring = np.vstack([polygon, polygon[:1]])
    steps = np.linalg.norm(np.diff(ring, axis=0), axis=1)
    perimeter = steps.sum()
    reach = 0.5 * signed_area(polygon) / perimeter  # an eighth of a square's side
    t = (np.cumsum(steps) - steps) / perimeter
    before, here, after = (resampled(ring, (t + d / perimeter) % 1) @ [1, 1j] for d in (-reach, 0, reach))
    turn = np.angle((after - here) / (here - before))
    peaks: list[int] = []
    for i in np.argsort(-turn):
        if turn[i] > CORNER_TURN and (np.abs(here[peaks] - here[i]) > 1.5 * reach).all():
            peaks.append(i)
    choices = [list(four) for four in combinations(sorted(peaks[:10]), 4) if turn[list(four)].sum() > 3.3]
    return max(choices, key=lambda four: signed_area(polygon[four]) * turn[four].prod(), default=[])
