"""A cloud or a scan, prepared for a fit: its points in a chart, its outline and its gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from . import cloud, region
from .charts import Chart
from .region import LEAST_HOLE, Ring
from .triangles import Triangles

_LEAST_GAP = 4.0  # in areas of one point: a smaller gap is not listed
_PINHOLE = 5e-4  # of a mesh's area: a smaller gap with few corners is some missing triangles


@dataclass(frozen=True)
class Specimen:
    """Points (n, 3) without strays, their spacing, their chart, and the mesh that they sample, if any.

    Paths in the chart are arrays of complex numbers.
    """

    points: np.ndarray
    spacing: float
    chart: Chart
    mesh: Triangles | None = None

    @cached_property
    def z(self) -> np.ndarray:
        """The points in the chart."""
        return self.chart.of(self.points) @ [1, 1j]

    @cached_property
    def outline(self) -> np.ndarray:
        """The outline of an open surface."""
        return self.path(self._rings[0])

    @cached_property
    def gaps(self) -> list[Ring]:
        """The gaps, the largest first."""
        period = self.chart.period
        if self.mesh is not None:
            return self._rings[1:] if period is None else [r for r in self._rings if not self._winds(r)]
        gaps = [ring for ring in self._rings[1:] if ring.area >= _LEAST_GAP * ring.spacing**2]
        return [ring for ring in gaps if period is None or 0 <= ring.z.real.mean() < period]

    @cached_property
    def ends(self) -> list[np.ndarray]:
        """The two ends of a tube, each as the length along it at even steps around it."""
        period = self.chart.period or 0.0
        around = np.linspace(0, period, 256, endpoint=False)
        if self.mesh is not None:
            rings = sorted(filter(self._winds, self._rings), key=lambda ring: ring.z.imag.mean())
            if len(rings) != 2:
                raise InputError(
                    f"This tube needs two open ends, and has {len(rings)}. If it is slit along its length, "
                    "close the slit or widen it."
                )
            return [np.interp(around, ring.z.real, ring.z.imag, period=period) for ring in rings]
        # The outline of the repeated cloud has the ends as its lower and its upper side.
        outline = self._rings[0]
        z = np.roll(outline.z, -outline.z.real.argmin())
        lower, upper = np.split(z, [z.real.argmax()])
        return [
            sign * region.periodic_envelope(around, sign * np.interp(around, x.real, x.imag), outline)
            for sign, x in ((-1, np.sort(lower)), (1, np.sort(upper)))
        ]

    def path(self, ring: Ring) -> np.ndarray:
        """The edge for which a ring stands. That of a mesh is exact already."""
        return ring.smoothed() if self.mesh is None else ring.z

    def moved(self, path: np.ndarray, distance: float) -> np.ndarray:
        """An edge, moved away from the material by a distance that is measured on the surface."""
        if not distance:
            return path
        # On a slope, the chart is shorter than the surface.
        inward = 1j * np.exp(1j * np.angle(np.roll(path, -1) - np.roll(path, 1)))
        x, y = self.near(path), self.near(path + 4 * self.spacing * inward)
        lengths = np.linalg.norm(x - y, axis=1)
        scales = (
            np.linalg.norm(self.chart.of(x) - self.chart.of(y), axis=1)[lengths > 0] / lengths[lengths > 0]
        )
        return region.offset(path, distance * float(np.median(scales) if len(scales) else 1.0))

    def is_large(self, gap: Ring) -> bool:
        """Whether a gap is more likely a hole than some lost points."""
        if self.mesh is None:
            return gap.area >= LEAST_HOLE * gap.spacing**2
        return len(gap.z) > 8 or gap.area > _PINHOLE * self.mesh.area

    def near(self, z: np.ndarray) -> np.ndarray:
        """The points (n, 3) whose places in the chart are nearest to z."""
        from scipy.spatial import KDTree

        z = z if self.chart.period is None else z.real % self.chart.period + 1j * z.imag
        return self.points[KDTree(region.as_xy(self.z)).query(region.as_xy(z))[1]]

    @cached_property
    def _rings(self) -> list[Ring]:
        period = self.chart.period
        if self.mesh is None:
            z = self.z if period is None else np.concatenate([self.z + k * period for k in (-1, 0, 1)])
            z = z if period is None else z[np.abs(z.real / period - 0.5) < 1]
            return region.rings(region.as_xy(np.unique(z)))
        rings = []
        for border in self.mesh.borders:
            x, y = self.chart.of(border if self.chart.frame is not None else self._divided(border)).T
            rings.append(Ring((x if period is None else np.unwrap(x, period=period)) + 1j * y, self.spacing))
        rings.sort(key=lambda ring: -ring.area)
        # The mesh's own normal may be the opposite of the chart's.
        senses = [1 if period is None and k == 0 else -1 for k in range(len(rings))]
        return [ring.turned(sense) for ring, sense in zip(rings, senses, strict=True)]

    def _divided(self, border: np.ndarray) -> np.ndarray:
        """A border with further points on its long sides, which a curved chart bends."""
        ends = np.roll(border, -1, axis=0)
        parts = np.ceil(np.linalg.norm(ends - border, axis=1) / (4 * self.spacing)).astype(int)
        return np.vstack(
            [np.linspace(*side, endpoint=False) for side in zip(border, ends, parts, strict=True)]
        )

    def _winds(self, ring: Ring) -> bool:
        return abs((ring.z[-1] - ring.z[0]).real) > (self.chart.period or np.inf) / 2


def evenly_sampled(mesh: Triangles, count: int = 20_000) -> tuple[np.ndarray, float]:
    """Points all over a mesh, and their spacing. Its vertices may be few, and spread unevenly."""
    if not mesh.borders:
        raise InputError("The mesh is closed, and one patch cannot follow it. Use a part with an open edge.")
    rim = cloud.thinned(np.vstack(mesh.borders), count // 20)
    return np.vstack([mesh.samples(count)[0], rim]), float(np.sqrt(mesh.area / count))
