"""Samples of the measured points and of the surface's edges, which are the same on any number of ranks."""

from dataclasses import dataclass

import numpy as np

from dolfinx_klshell._neighbours import kd_tree
from dolfinx_klshell.fem.discretization import boundary_points
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm

_SAMPLE = 20_000  # points of each measurement


def sampled(
    data: DataTerm, columns: dict[int, np.ndarray], together: int = 16, count: int = _SAMPLE
) -> list[np.ndarray]:
    """For each job, the rows [u, v, columns] of about `count` of its points. Collective.

    They are chosen and ordered by position alone, in tiles of about `together` neighbours.
    """

    def gather(job: int) -> np.ndarray:
        case = data.cases[job]
        cloud, patches = case.misfit.cloud, len(case.model.space.surface.patches)
        i, j = np.floor(cloud.uv * np.sqrt(cloud.count / (together * patches))).T
        chosen = (i * 0.7548776662466927 + j * 0.5698402909980532) % 1 < count / cloud.count  # evenly spread
        rows = np.concatenate(case.model.comm.allgather(np.hstack([cloud.uv[chosen], columns[job][chosen]])))
        return rows[np.argsort(_z_order(rows[:, :2]), kind="stable")]

    return data.groups.collect(gather)


def _z_order(uv: np.ndarray) -> np.ndarray:
    """A key along which most successive points are neighbours."""
    bits = (uv * 2**16).astype(np.uint64)
    for shift, mask in ((16, 0x0000FFFF0000FFFF), (8, 0x00FF00FF00FF00FF), (4, 0x0F0F0F0F0F0F0F0F),
                        (2, 0x3333333333333333), (1, 0x5555555555555555)):  # fmt: skip
        bits = (bits | bits << np.uint64(shift)) & np.uint64(mask)
    return bits[:, 0] | bits[:, 1] << np.uint64(1)


def spacing(data: DataTerm, job: int) -> float:
    """The distance between a job's points, were they spread evenly."""
    listed = data.problem.jobs[job]
    return float(np.sqrt(data.surfaces[listed.experiment].area / listed.cloud.count))


@dataclass(frozen=True, eq=False)
class Border:
    """The Gauss points on some edges.

    Attributes:
        x: Their positions.
        normal: The surface's normals there.
        edge: The number of each one's edge.
        gap: The usual distance between them.
    """

    x: np.ndarray
    normal: np.ndarray
    edge: np.ndarray
    gap: float

    @classmethod
    def of(cls, space: ShellSpace, edges: list[str]) -> "Border":
        """Collective."""
        parts = [np.empty((0, 7))]
        for number, name in enumerate(edges):
            sites = boundary_points.on_edge(space, name)
            columns = sites.uv.reshape(-1, 2), sites.frame[:, :, 2].reshape(-1, 3), sites.weight.ravel()
            rows = np.concatenate(
                space.comm.allgather(np.column_stack([*columns, np.full(len(columns[2]), number)]))
            )
            parts.append(rows[np.lexsort(rows[:, :2].round(9).T)])
        rows = np.concatenate(parts)
        gap = float(np.mean(rows[:, 5])) if len(rows) else 0.0
        return cls(space.surface.evaluate(rows[:, :2]), rows[:, 2:5], rows[:, 6].astype(int), gap)

    def nearest(self, points: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the edges, infinite beyond `reach`, and the nearest of their points."""
        distance, index = kd_tree(self.x).query(points, distance_upper_bound=reach + self.gap)
        # Most of a small distance runs along the edge.
        return np.sqrt(np.maximum(distance**2 - (self.gap / 2) ** 2, 0.0)), np.minimum(index, len(self.x) - 1)
