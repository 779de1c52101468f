"""What fitting and alignment both need to know about a measured cloud of points."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError

MIN_POINTS = 30


def as_points(points: ArrayLike, name: str, at_least: int) -> np.ndarray:
    """Finite points as an (n, 3) array. Points with only x and y get z = 0."""
    try:
        x = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.ndim != 2 or x.shape[1] not in (2, 3) or len(x) < at_least or not (np.abs(x) < 1e50).all():
        raise InputError(f"{name} must be at least {at_least} points, each with 2 or 3 finite coordinates.")
    return np.pad(x, [(0, 0), (0, 3 - x.shape[1])])


def thinned(points: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the points, the same ones on every run."""
    if len(points) <= count:
        return points
    return points[np.random.default_rng(0).choice(len(points), count, replace=False)]


def without_strays(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The distinct points that lie near their neighbours and level with them, and their typical spacing."""
    from scipy.spatial import KDTree

    points = np.unique(points, axis=0)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(points) < MIN_POINTS or spread[1] <= 1e-6 * spread[0]:
        raise InputError(
            f"The points do not cover an area: at least {MIN_POINTS} are needed, not on one line."
        )
    distances, neighbours = KDTree(points).query(points, 9)
    radius = distances[:, -1]
    usual = float(np.median(radius))
    # The local test suits clouds of varying density; the global one catches strays among other strays.
    keep = (radius < 2.5 * np.median(radius[neighbours], axis=1)) & (radius < 5 * usual)
    spacing = usual * np.sqrt(np.pi / 8)

    around = points[neighbours[:, 1:]]
    centre = around.mean(axis=1)
    around -= centre[:, None]
    normal = np.linalg.eigh(around.swapaxes(1, 2) @ around).eigenvectors[..., 0]
    keep &= robust_weights(((points - centre) * normal).sum(axis=1), 0.1 * spacing) > 0
    return points[keep], spacing


def principal_axes(points: np.ndarray) -> np.ndarray:
    """A right-handed frame, one axis per row, from the longest extent of the points to the shortest."""
    axes = np.linalg.eigh(np.cov(points.T)).eigenvectors.T[::-1]
    return axes * np.sign(np.linalg.det(axes))


def robust_weights(residuals: np.ndarray, floor: float) -> np.ndarray:
    """Tukey's weights: near one for usual residuals, and zero beyond six standard deviations.

    The deviation is estimated from the median, and taken to be at least `floor`.
    """
    deviation = max(1.4826 * float(np.median(np.abs(residuals))), floor)
    return np.maximum(0.0, 1 - (residuals / (6 * deviation)) ** 2) ** 2


def components(count: int, links: np.ndarray) -> np.ndarray:
    """A label for each of `count` items, equal for those that a chain of links (k, 2) connects."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def place(point: np.ndarray) -> str:
    """A position, for a message."""
    rounded = np.where(np.abs(point) < 1e-6 * np.abs(point).max(), 0.0, point)
    return f"({', '.join(f'{x:.4g}' for x in rounded)})"
