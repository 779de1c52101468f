"""Vectors that a program has masked with zeros, as against points that are truly held.

Towards a held edge the displacement runs out to zero. A masked vector is a hole in a field that goes on.
"""

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._neighbours import kd_tree
from dolfinx_klshell._parallel import exchange, on_root
from dolfinx_klshell.geometry.cloud import components

_NEIGHBOURS = (12, 48, 192)
_LEAST = 4  # moving points, for a plane with a residual


class Mask:
    """Judges the zeros in the frames of one series."""

    def __init__(self) -> None:
        self._known = np.empty(0, bool)

    def __call__(
        self, comm: MPI.Intracomm, points: np.ndarray, u: np.ndarray, zero: np.ndarray
    ) -> np.ndarray:
        """Which of this rank's rows `zero` are masked. Collective."""
        first = sum(comm.allgather(int(zero.sum()))[: comm.rank])
        # A mask mostly stays through a series, and judging it takes as long as parsing.
        pattern = np.concatenate(comm.allgather(zero))
        if np.array_equal(pattern, self._known):
            return zero
        usable = np.isfinite(points).all(axis=1) & np.isfinite(u).all(axis=1)
        rows = exchange(comm, np.column_stack([points, u])[usable], np.zeros(usable.sum(), np.int64))
        verdicts = on_root(comm, lambda: _judge(*np.split(rows, [points.shape[1]], axis=1)))
        if verdicts.all():
            self._known = pattern
        masked = zero.copy()
        masked[zero] = verdicts[first : first + zero.sum()]
        return masked


def _judge(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    moving = u.any(axis=1)
    zeros, x, u = x[~moving], x[moving], u[moving]
    if len(x) < _LEAST:
        return np.zeros(len(zeros), bool)
    tree = kd_tree(x, balanced_tree=False)
    gap, nearest = tree.query(zeros)
    # The rim of the zeros: those that no other one screens from the moving points.
    rim = gap <= 1.5 * kd_tree(zeros, balanced_tree=False).query(x[nearest])[0]

    masked, rows = np.zeros(len(zeros), bool), np.flatnonzero(rim)
    for count in _NEIGHBOURS:
        neighbours = tree.query(zeros[rows], min(count, len(x)))[1]
        offsets = x[neighbours] - zeros[rows, None]
        masked[rows] = _goes_on(offsets, u[neighbours])
        # On a grid that is much finer along an edge, the nearest all lie in one row, and show no slope.
        centre = offsets.mean(axis=1)
        depth = (offsets @ centre[..., None])[..., 0].std(axis=1)
        if not len(rows := rows[depth < 0.35 * (centre**2).sum(axis=1)]):
            break
    if rim.all() or not masked.any():
        return masked
    # Further out nothing can be extrapolated: a region of zeros is masked if a good part of its rim is.
    region = _regions(zeros, 1.5 * np.median(gap[rim]))
    on_rim, of_those = (np.bincount(region, weights) for weights in (rim, masked))
    closest = region[rim][kd_tree(zeros[rim]).query(zeros[~rim])[1]]  # for a region with no rim of its own
    judge = np.where(on_rim[region[~rim]] > 0, region[~rim], closest)
    masked[~rim] = (of_those >= 0.25 * on_rim)[judge]
    return masked


def _regions(points: np.ndarray, reach: float) -> np.ndarray:
    """Number the groups of points that hang together."""
    near = kd_tree(points, balanced_tree=False).query(points, 5, distance_upper_bound=reach)[1]
    rows, columns = np.nonzero(near < len(points))
    return components(len(points), np.column_stack([rows, near[rows, columns]]))


def _goes_on(offsets: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Whether the neighbours' displacements (n, k, components) stay away from zero at offset 0."""
    # The two main directions span the surface; a fit across it would amplify noise.
    axes = np.linalg.svd(offsets - offsets.mean(axis=1, keepdims=True), full_matrices=False)[2][:, :2]
    place = offsets @ axes.mT
    plane, residual = _extrapolate(place, u, 1)
    mean, size = u.mean(axis=1), np.sqrt((u**2).sum(axis=2).mean(axis=1))
    kept, miss = (plane * mean).sum(axis=1), np.linalg.norm(plane, axis=1)

    angles = np.sort(np.arctan2(place[..., 1], place[..., 0]), axis=1)
    amid = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1) < 1.01 * np.pi
    # Amid the points a plane interpolates, and need only beat its residual. Beyond them it must fit far
    # better than it misses, or keep half of the field's size; and a parabola must not run out either.
    is_clear = (kept > 0) & (miss > np.where(amid, 1, 10) * residual) & (miss > 0.05 * size)
    bends_away = (_extrapolate(place, u, 2)[0] * mean).sum(axis=1) < 0.5 * kept
    return (is_clear | (kept > 0.5 * size**2)) & (amid | ~bends_away)


def _extrapolate(place: np.ndarray, u: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The value at the origin of a polynomial that is fitted to u, and its rms residual."""
    spread = place.std(axis=1, keepdims=True)
    spread = np.where(spread > 1e-6 * spread[..., :1], spread, np.inf)
    with_origin = np.pad(place, ((0, 0), (0, 1), (0, 0))) - place.mean(axis=1, keepdims=True)
    a, b = np.moveaxis(with_origin / spread, -1, 0)
    basis = np.stack([a**i * b**j for i in range(degree + 1) for j in range(degree + 1 - i)], axis=-1)
    fitted = basis @ np.linalg.pinv(basis[:, :-1], rtol=1e-3) @ u
    return fitted[:, -1], np.sqrt(((fitted[:, :-1] - u) ** 2).sum(axis=2).mean(axis=1))
