"""Smooth functions on any set of points, longest wave first: the eigenfunctions of a Matérn kernel."""

import functools

import numpy as np
from scipy import linalg

_LENGTH = 0.3  # of the points' extent. It hardly matters: the modes' variances are estimated.
_POINTS_PER_MODE = 4
_BATCH = 20_000


def smooth_modes(points: np.ndarray, count: int, at: np.ndarray) -> np.ndarray:
    """Values (len(at), ≤ count) of functions that are orthogonal over `points`, with a mean square of 1.

    The points are listed so that successive ones are mostly neighbours.
    """
    count = min(count, len(points) // 2)
    # An uneven choice, since a symmetric one would leave modes of equal rank to rounding.
    chosen = np.arange(len(points)) * 0.6180339887498949 % 1 < _POINTS_PER_MODE * count / len(points)
    points, length = points[chosen], float(_LENGTH * np.linalg.norm(np.ptp(points, axis=0)))
    count = min(count, len(np.unique(points.round(12 - int(np.log10(length or 1))), axis=0)) - 1)
    if count < 1:
        return np.empty((len(at), 0))
    factors = _factors(tuple(map(tuple, points.tolist())), length, count)
    batches = (at[start : start + _BATCH] for start in range(0, len(at) + 1, _BATCH))
    return np.vstack([_kernel(x, points, length) @ factors for x in batches])


def _kernel(x: np.ndarray, points: np.ndarray, length: float) -> np.ndarray:
    r = np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(x.T, points.T, strict=True))) / length
    return (1 + r) * np.exp(-r)


@functools.lru_cache(4)  # each round of a fit asks for the same points
def _factors(points: tuple[tuple[float, ...], ...], length: float, count: int) -> np.ndarray:
    x = np.array(points)
    values, vectors = linalg.eigh(_kernel(x, x, length), subset_by_index=[len(x) - count, len(x) - 1])
    return (np.sqrt(len(x)) * vectors / values)[:, ::-1]
