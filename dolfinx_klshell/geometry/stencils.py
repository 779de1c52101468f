"""Circles and polygons in space, and the parts of a surface that they cover."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._errors import InputError
from .patch import Patch
from .polyline import Polyline, traced
from .projection import Projector
from .tiles import Tiles
from .trim import SQUARE, simple_polygon, snapped

_SIDES = 1024  # of the polygon that stands for a circle, and strays from it by 3e-6 of the radius
# With depths shrunk by this factor, the closest point to the start of a ray is where it first hits.
_SQUASH = 1e-5


@dataclass(frozen=True)
class Circle:
    """A circle or an ellipse that is drawn on a surface.

    Args:
        center: (x, y), to draw it as seen along z; or (x, y, z), as seen along the surface's normal there.
        radius: The radius, or two semi-axes. The first is along x, or along y if the view is nearer to x.
        name: The name of the edge that it makes.
    """

    center: Sequence[float]
    radius: float | Sequence[float]
    _: KW_ONLY
    name: str | None = None

    def _drawn(self, projector: Projector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        center, radii = _numbers(self.center), _numbers(self.radius).ravel()
        if center.shape not in ((2,), (3,)) or len(radii) not in (1, 2) or radii.min() <= 0:
            raise InputError(
                "A circle has a center [x, y] or [x, y, z], and a positive radius or two semi-axes, not "
                f"{self.center!r} and {self.radius!r}."
            )
        step = 2 * np.pi / _SIDES
        angles, same_area = step * (np.arange(_SIDES) + 0.5), np.sqrt(step / np.sin(step))
        points = same_area * radii * np.column_stack([np.cos(angles), np.sin(angles)])
        if len(center) == 2:
            return points + center, np.zeros(3), np.eye(3)
        uv = projector.tiles.closest(center[None])[0]
        return points, center, _frame(projector.normals(uv)[0])


@dataclass(frozen=True)
class Polygon:
    """A polygon that is drawn on a surface. Any other curve is a polygon of many points.

    Args:
        points: Its corners in order: (x, y), to draw it as seen along z; or (x, y, z), as seen along the
            normal of their plane.
        name: The name of the edge that it makes.
    """

    points: ArrayLike
    _: KW_ONLY
    name: str | None = None

    def _drawn(self, projector: Projector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = _numbers(self.points)
        if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) < 3:
            raise InputError("A polygon has three or more finite points, all [x, y] or all [x, y, z].")
        if points.shape[1] == 2:
            return points, np.zeros(3), np.eye(3)
        origin = points.mean(axis=0)
        frame = _frame(np.linalg.svd(points - origin, full_matrices=False).Vh[2])
        if abs(frame[2, 2]) > 1 - 1e-12:  # so that an error names x and y
            origin, frame = origin * [0, 0, 1], np.eye(3)
        return (points - origin) @ frame[:2].T, origin, frame


Stencil = Circle | Polygon


def _numbers(value: Any) -> np.ndarray:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _frame(normal: np.ndarray) -> np.ndarray:
    """Rows: two axes of the plane with this unit normal, and the normal."""
    first = np.eye(3)[int(abs(normal[0]) > np.sqrt(0.5))]
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def covered(
    stencil: Stencil, name: str, projector: Projector, diagonal: float
) -> list[tuple[Any, list[np.ndarray]]]:
    """For each patch, trimming aside, the region in (u, v) that a stencil covers and the lines around it.

    Where the surface lies behind itself, as a tube does, that is on the sheet nearest to the stencil.
    """
    if not isinstance(stencil, Stencil):
        raise InputError(f"{name} must be a Circle or a Polygon, not {stencil!r}.")
    points, origin, frame = stencil._drawn(projector)
    is_plan = np.array_equal(frame, np.eye(3))
    polygon = simple_polygon(points, name, "(x, y)" if is_plan else "(right, up) from its middle")
    outline, view = (
        Polyline(shapely.get_coordinates(polygon)),
        _View(projector.patches, origin, frame, diagonal),
    )

    result = []
    for k, tiles in enumerate(view.tiles):
        found = traced(lambda s, k=k: view.hits(outline.at(s))[k], outline.divided(diagonal / 128))  # type: ignore[misc]
        lines = [_tidied(uv) for _, uv in found]
        for line in lines:
            ends = line[[0, -1]]
            loose = [end for end in ends if abs(end - 0.5).max() < 0.5 and _count(lines, end) < 2]
            if loose:
                x = projector.tiles.evaluate(np.array(loose) + np.array([2 * k, 0]), 1)[0, 0]
                raise InputError(
                    f"The loop {name} runs over the horizon of the surface near ({x[0]:.4g}, {x[1]:.4g}, "
                    f"{x[2]:.4g}). Give it as points [x, y, z] that face the surface, or as a Trim in (u, v)."
                )
        net = shapely.union_all([SQUARE.boundary, *map(shapely.LineString, lines)])
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(net)))
        uv = shapely.get_coordinates(shapely.point_on_surface(faces))
        xy = tiles.evaluate(uv, 1)[:, 0, :2]
        inside = shapely.contains_xy(polygon, *xy.T) & (abs(view.hits(xy)[k] - uv).max(axis=1) < 1e-3)
        result.append((shapely.union_all(faces[inside]), lines))
    return result


def _count(lines: list[np.ndarray], point: np.ndarray) -> int:
    return sum(np.array_equal(end, point) for line in lines for end in line[[0, -1]])


def _tidied(uv: np.ndarray) -> np.ndarray:
    """A traced line with its ends on the patch's sides, and no vertices on its straight stretches."""
    uv = np.vstack([snapped(uv[:1], 1e-6), snapped(uv[1:-1]), snapped(uv[-1:], 1e-6)])
    return shapely.get_coordinates(shapely.simplify(shapely.LineString(uv), 1e-10))


class _View:
    """Patches as seen along the last axis of a frame."""

    def __init__(
        self, patches: Sequence[Patch], origin: np.ndarray, frame: np.ndarray, diagonal: float
    ) -> None:
        seen = [Patch(p.knots, (p.points - origin) @ frame.T, p.weights) for p in patches]
        self.tiles = [Tiles([Patch(p.knots, p.points * [1, 1, _SQUASH], p.weights)]) for p in seen]
        self._diagonal = diagonal

    def hits(self, xy: np.ndarray) -> np.ndarray:
        """Where the rays through (n, 2) points first meet the surface, (patches, n, 2); else NaN."""
        uv = np.array([tiles.closest(np.pad(xy, [(0, 0), (0, 1)]))[0] for tiles in self.tiles])
        x = np.array([tiles.evaluate(own, 1)[:, 0] for tiles, own in zip(self.tiles, uv, strict=True)])
        depth = abs(x[..., 2]) / _SQUASH
        depth[np.linalg.norm(x[..., :2] - xy, axis=2) > 1e-8 * self._diagonal] = np.inf
        is_first = np.isfinite(depth) & (depth <= depth.min(axis=0) + 1e-4 * self._diagonal)
        return np.where(is_first[..., None], uv, np.nan)
