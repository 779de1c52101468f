"""Measured points, placed on the surface."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, exchange, total
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.data.measurement import Measurement

_MOST_OFF = 0.05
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
    """

    uv: np.ndarray
    data: np.ndarray
    weights: np.ndarray
    count: int

    @classmethod
    def placed(cls, comm: MPI.Intracomm, measurement: Measurement, project: Projector) -> "Cloud":
        """Project the points, and leave out those that are off the surface. Collective."""
        surface = project.surface
        with agreed(comm):
            points, data, weights = measurement.local(comm)
            uv, distance, beyond = project(points)
        limit = measurement.max_distance or 0.02 * surface.diagonal
        on = (distance <= limit) & (beyond <= _ROUNDING * surface.diagonal)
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
        return cls(uv[on], data[on], np.empty((on.sum(), 0)) if weights is None else weights[on], count)

    @property
    def factors(self) -> np.ndarray:
        """The user's weights; a column of ones if there are none."""
        return self.weights if self.weights.shape[1] else np.ones((len(self.uv), 1))

    def sent(self, comm: MPI.Intracomm, destination: np.ndarray) -> "Cloud":
        """The points that arrive when each goes to the rank `destination`. Collective."""
        if comm.size == 1:
            return self
        rows = exchange(comm, np.hstack([self.uv, self.data, self.weights]), destination)
        uv, data, weights = (part.copy() for part in np.split(rows, [2, 2 + self.data.shape[1]], axis=1))
        return replace(self, uv=uv, data=data, weights=weights)


def _box(low: np.ndarray, high: np.ndarray) -> str:
    return " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in zip(low, high, strict=True))
