"""Vectors that a program has masked with zeros, as against points that are truly held.

Towards a held edge the displacement runs out to zero. A masked vector is a hole in a field that goes on.
"""

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._parallel import exchange

_NEIGHBOURS = 12
_LEAST = 4  # moving points, for a plane with a residual


def masked_zeros(comm: MPI.Intracomm, points: np.ndarray, u: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Which of this rank's rows `zero` are masked. Rows with NaN take no part. Collective."""
    usable = np.isfinite(points).all(axis=1) & np.isfinite(u).all(axis=1)
    rows = exchange(comm, np.column_stack([points, u])[usable], np.zeros(usable.sum(), np.int64))
    x, moves = np.split(rows, [points.shape[1]], axis=1)
    verdicts = comm.bcast(_judge(x, moves) if comm.rank == 0 else None)
    first = sum(comm.allgather(int(zero.sum()))[: comm.rank])
    masked = zero.copy()
    masked[zero] = verdicts[first : first + zero.sum()]
    return masked


def _judge(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    moving = u.any(axis=1)
    zeros, x, u = x[~moving], x[moving], u[moving]
    if len(x) < _LEAST:
        return np.zeros(len(zeros), bool)
    tree = KDTree(x, balanced_tree=False)
    gap, nearest = tree.query(zeros)
    spacing = tree.query(x[nearest], [_LEAST - 1])[0][:, 0]
    rim = gap <= np.maximum(2 * spacing, gap.min())

    neighbours = tree.query(zeros[rim], min(_NEIGHBOURS, len(x)))[1]
    masked = np.zeros(len(zeros), bool)
    masked[rim] = _goes_on(x[neighbours] - zeros[rim, None], u[neighbours])
    # Further out nothing can be extrapolated. A region is masked if a good part of the rim is.
    masked[~rim] = masked[rim].mean() > 0.25
    return masked


def _goes_on(offsets: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Whether a plane through the neighbours' displacements (n, k, components) misses zero at offset 0."""
    centre, mean = offsets.mean(axis=1, keepdims=True), u.mean(axis=1, keepdims=True)
    # The two main directions span the surface; a fit across it would amplify noise.
    left, spread, axes = np.linalg.svd(offsets - centre, full_matrices=False)
    spans = spread[:, :2] > 1e-6 * spread[:, :1]
    left = left[..., :2] * spans[:, None]
    slopes = left.mT @ (u - mean)
    place = -(centre @ axes[:, :2].mT) / np.where(spans, spread[:, :2], np.inf)[:, None]
    predicted = (mean + place @ slopes)[:, 0]

    size = np.sqrt((u**2).sum(axis=2).mean(axis=1))
    residual = np.sqrt(((u - mean - left @ slopes) ** 2).sum(axis=2).mean(axis=1))
    # Either the field keeps over half of its size up to the point, or it clearly keeps some: the plane
    # fits far better than it misses zero, which no curvature towards an edge explains.
    kept = (predicted * mean[:, 0]).sum(axis=1)
    miss = np.linalg.norm(predicted, axis=1)
    return (kept > 0.5 * size**2) | ((kept > 0) & (miss > 10 * residual) & (miss > 0.15 * size))
