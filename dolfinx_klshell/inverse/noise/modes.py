"""Smooth functions on any set of points, longest wave first: the eigenfunctions of a Matérn kernel."""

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
    points, length = points[chosen], _LENGTH * np.linalg.norm(np.ptp(points, axis=0))
    count = min(count, len(np.unique(points.round(12 - int(np.log10(length or 1))), axis=0)) - 1)
    if count < 1:
        return np.empty((len(at), 0))

    def kernel(x: np.ndarray) -> np.ndarray:
        r = np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(x.T, points.T, strict=True))) / length
        return (1 + r) * np.exp(-r)

    values, vectors = linalg.eigh(kernel(points), subset_by_index=[len(points) - count, len(points) - 1])
    factors = (np.sqrt(len(points)) * vectors / values)[:, ::-1]
    return np.vstack(
        [kernel(at[start : start + _BATCH]) @ factors for start in range(0, len(at) + 1, _BATCH)]
    )
