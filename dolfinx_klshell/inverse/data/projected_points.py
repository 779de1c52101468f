"""Measured points, placed on the surface."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, exchange, total
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.data.measurement import Measurement

_MOST_OFF = 0.05
_SCANNED = 0.5  # of the diagonal: how far a scan may lie from the reference surface
_ROUNDING = 1e-5  # of the diagonal: a point on an edge, written with six digits, is still on it


class Projector:
    """`Surface.project`, which remembers its last answer: load levels mostly have the same points."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self._points = surface, np.empty(0)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not np.array_equal(points, self._points):
            self._points, self._answer = points, self.surface.project(points)
        return self._answer


@dataclass(frozen=True, eq=False)
class Cloud:
    """This rank's share of a measurement's points on the surface.

    Attributes:
        uv: Chart coordinates (n, 2).
        data: Measured displacements (n, components).
        weights: The user's weights (n, components), or (n, 0) if all are 1.
        count: The number of points on all ranks.
        targets: For a scan, its points (n, 3), and `data` is their distance (n, 1) along the normal.
            Else (n, 0).
    """

    uv: np.ndarray
    data: np.ndarray
    weights: np.ndarray
    count: int
    targets: np.ndarray

    @classmethod
    def placed(cls, comm: MPI.Intracomm, measurement: Measurement, project: Projector) -> "Cloud":
        """Project the points, and leave out those that are off the surface. Collective."""
        surface = project.surface
        with agreed(comm):
            if not measurement.tracked and measurement.points.shape[1] < 3:
                raise InputError(f"{measurement.name}: a scan needs x, y and z, for it shows only a shape.")
            points, data, weights = measurement.local(comm)
            uv, distance, beyond = project(points)
        limit = measurement.max_distance or (0.02 if measurement.tracked else _SCANNED) * surface.diagonal
        # A scan of the whole specimen reaches past its edges, as far as these have moved.
        overhang = 0.0 if measurement.tracked or measurement.crop else 0.01 * surface.diagonal + distance / 2
        on = (distance <= limit) & (beyond <= _ROUNDING * surface.diagonal + overhang)
        count = int(total(comm, on.sum()))
        if count == 0 or (not measurement.crop and count < (1 - _MOST_OFF) * measurement.count):
            low = total(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
            high = total(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
            corners = np.concatenate([patch.points.reshape(-1, 3) for patch in surface.patches])
            raise InputError(
                f"{measurement.name}: {measurement.count - count} of {measurement.count} points are off the "
                f"surface: beyond an edge, or further from it than max_distance = {limit:.3g}. The points "
                f"span {_box(low, high)} and the surface about "
                f"{_box(corners.min(axis=0), corners.max(axis=0))}. Check the units, the frame, and whether "
                "the coordinates are reference or deformed ones. To use only the points on the surface, set "
                "crop = true."
            )
        weights = np.empty((on.sum(), 0)) if weights is None else weights[on]
        if measurement.tracked:
            return cls(uv[on], data[on], weights, count, np.empty((on.sum(), 0)))
        along = np.einsum("pi,pi->p", normals(surface, uv[on]), points[on] - surface.evaluate(uv[on]))
        weights = weights.mean(axis=1, keepdims=True) if weights.shape[1] else weights
        return cls(uv[on], along[:, None], weights, count, points[on])

    @property
    def factors(self) -> np.ndarray:
        """The user's weights; a column of ones if there are none."""
        return self.weights if self.weights.shape[1] else np.ones((len(self.uv), 1))

    def sent(self, comm: MPI.Intracomm, destination: np.ndarray) -> "Cloud":
        """The points that arrive when each goes to the rank `destination`. Collective."""
        if comm.size == 1:
            return self
        parts = self.uv, self.data, self.weights, self.targets
        rows, ends = (
            exchange(comm, np.hstack(parts), destination),
            np.cumsum([x.shape[1] for x in parts[:-1]]),
        )
        uv, data, weights, targets = (part.copy() for part in np.split(rows, ends, axis=1))
        return replace(self, uv=uv, data=data, weights=weights, targets=targets)


def normals(surface: Surface, uv: np.ndarray) -> np.ndarray:
    """The unit normals at chart coordinates; for a pole, from just beside it."""
    patch = (uv[:, 0] // 2).astype(int)
    corner = np.outer(patch, [2, 0])
    a = surface.evaluate(uv.clip(corner + 1e-6, corner + 1 - 1e-6), 1)
    normal = np.cross(a[:, 1], a[:, 2]) * np.asarray(surface.orientation)[patch, None]
    return normal / np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-300)


def _box(low: np.ndarray, high: np.ndarray) -> str:
    return " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in zip(low, high, strict=True))
