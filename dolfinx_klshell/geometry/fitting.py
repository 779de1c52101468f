"""A smooth patch through a measured cloud of points, or through a scan.

A chart gives each point plane coordinates (`charts`), in which the outline and the gaps are found (`region`).
These give each point its (u, v) (`sheets`), and the patch is then a linear least-squares fit (`regression`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from . import charts, cloud, coverage, sheets
from .cloud import place
from .refinement import pair
from .region import as_polygon
from .specimen import Specimen, evenly_sampled
from .stencils import Circle, Polygon, Stencil
from .surface import Surface
from .triangles import Triangles

MAX_FIT_ELEMENTS = 48  # per direction: the algebra is dense
MAX_FIT_POINTS = 50_000  # larger clouds are thinned

# Without trimming the corners squeeze the patch anyway, so a view serves for as long as it sees anything.
_GRAZING = np.radians(80)


@dataclass(frozen=True)
class Gap:
    """A place inside the cloud that has no points.

    Attributes:
        number: Its rank by size, from 1.
        rim: Points around it, (n, 3).
        area: About its area.
        edge: The name of its edge if it is a hole, or None if the surface bridges it.
    """

    number: int
    rim: np.ndarray
    area: float
    edge: str | None

    def __str__(self) -> str:
        return f"gap {self.number} (area {self.area:.3g}, at {place(self.rim.mean(axis=0))})"


@dataclass(frozen=True)
class SurfaceFit:
    """A fitted surface, and how well it fits.

    Attributes:
        surface: The surface, a single patch.
        rms: The root mean square distance of the inliers from it.
        max: Their largest distance.
        inliers: For each point, whether it lies within the edges and is no outlier.
        smoothing: The smoothing length that was used.
        gaps: The gaps in the cloud, the largest first.
        warnings: How the surface misses the specimen. Read them.
    """

    surface: Surface
    rms: float
    max: float
    inliers: np.ndarray
    smoothing: float
    gaps: list[Gap] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def fit_surface(
    points: ArrayLike,
    *,
    elements: int | Sequence[int] | None = None,
    degree: int | Sequence[int] = 3,
    outline: ArrayLike | Stencil | None = None,
    smoothing: float | None = None,
    trim: bool = False,
    holes: Sequence[int | Stencil] | None = None,
    offset: float = 0.0,
    triangles: ArrayLike | None = None,
) -> SurfaceFit:
    """Fit one smooth patch to a cloud that may have noise, holes and outliers.

    On an open surface, the normal points along the positive coordinate axis that is nearest to it, and u
    runs roughly along x (along y, if the normal is nearest to x). On a tube, the normal points outward, u
    runs around, and v0 and v1 are the ends.

    Args:
        points: Shape (n, 3), or (n, 2) in the plane z = 0.
        elements: The number of elements of the fit, in both directions or in (u, v). By default 8 for a
            four-sided patch, and else as many as the shape needs.
        degree: The degree, at least 2.
        outline: Four corners or a longer polygon, in order; with only x and y, as seen along z. With `trim`
            also a triangle, a `Polygon` or a `Circle`. By default the edges follow the cloud's boundary.
        smoothing: The length below which waves count as noise. By default cross-validation finds it.
        trim: Whether the surface is cut along the outline, "outer", and has holes, "hole1", ... If not, its
            four edges run just inside the cloud, and it bridges all gaps.
        holes: The numbers of the gaps that are holes and not lost points; and a `Circle` or a `Polygon` for
            each hole that is known. By default, each gap of at least 30 points.
        offset: How far the edges lie beyond the outermost points.
        triangles: For the vertices of a mesh, the corners of its triangles, (m, 3).
    """
    settings = _settings(elements, degree, smoothing)
    if not abs(offset) < np.inf:
        raise InputError(f"offset is a length and cannot be {offset!r}.")
    if not trim and (offset or holes or isinstance(outline, Stencil)):
        name = "offset" if offset else "holes" if holes else "Such an outline"
        raise InputError(f"{name} needs a trimmed surface. Set trim to true.")
    x = cloud.as_points(points, "The cloud", cloud.MIN_POINTS if triangles is None else 3)
    whole = None if triangles is None else Triangles.cleaned(x, triangles)
    if whole is None:
        mesh, (kept, spacing) = None, cloud.without_strays(cloud.thinned(x, MAX_FIT_POINTS))
    else:
        mesh = whole.part(whole.pieces()[0])
        kept, spacing = evenly_sampled(mesh)

    corners = None
    if outline is not None and not isinstance(outline, Stencil):
        corners = cloud.as_points(outline, "The outline", 3 if trim else 4)
        outline = Polygon(np.asarray(outline, dtype=float))
    if not trim and isinstance(outline, Polygon):
        chart = charts.view(np.eye(3) if np.shape(outline.points)[1] == 2 else charts.best_view(kept))
    else:
        chart = charts.chart_of(kept, spacing, charts.STEEP if trim else _GRAZING)
    specimen, rim = Specimen(kept, spacing, chart, mesh), None
    if trim or chart.period is not None:
        surface, smoothing, names = _cut(specimen, outline, holes if trim else [], offset, settings)
    else:
        patch, smoothing, rim = sheets.four_sided(specimen, corners, settings)
        surface, names = Surface(patch, join=False), {}

    inliers, distance = _inliers(surface, x if mesh is None else kept, specimen)
    rms = float(np.sqrt(np.mean(distance[inliers] ** 2))) if inliers.any() else np.inf
    covered = inliers.mean() * len(kept) * spacing**2 / surface.area
    is_scattered = rms > 0.03 * surface.diagonal or inliers.sum() < 0.75 * np.isfinite(distance).sum()
    if is_scattered or (rim is not None and covered < 0.35):
        raise InputError(
            f"No smooth sheet fits these points: {inliers.mean():.0%} of them lie about {rms:.3g} from the "
            f"best one, and cover {min(covered, 1):.0%} of it. They must form one open surface or one tube. "
            f"Use a part of them, {'' if trim else 'trim = true, '}more elements, or a CAD surface."
        )

    misses = coverage.of_points(inliers.mean(), rms, surface.diagonal)
    if outline is not None:
        misses += coverage.of_drawing(specimen, surface)
    elif rim is not None:
        misses += coverage.of_outline(specimen, rim)
    if whole is not None and outline is None and not offset and holes is None:
        misses += coverage.of_mesh(surface.area, whole.area)
    warnings = [_warning(misses, trim, outline is not None)] if misses else []
    gaps = [
        Gap(k, specimen.near(ring.z), as_polygon(specimen.path(ring)).area, names.get(k))
        for k, ring in enumerate(specimen.gaps, start=1)
    ]
    if holes is None:
        warnings += _bridged(specimen, gaps, surface, trim)
    largest = float(distance[inliers].max())
    inliers = inliers if mesh is None else _inliers(surface, x, specimen)[0]
    return SurfaceFit(surface, rms, largest, inliers, smoothing, gaps, warnings)


def _cut(
    specimen: Specimen,
    outline: Stencil | None,
    holes: Sequence[int | Stencil] | None,
    offset: float,
    settings: sheets.Settings,
) -> tuple[Surface, float, dict[int, str]]:
    """The trimmed or closed surface, its smoothing length, and the edges that the numbered gaps became."""
    gaps = specimen.gaps
    if holes is None:
        holes = [k for k, gap in enumerate(gaps, start=1) if specimen.is_large(gap)]
    numbers = [hole for hole in holes if not isinstance(hole, Stencil)]
    if any(k not in range(1, len(gaps) + 1) for k in numbers) or len(set(numbers)) < len(numbers):
        found = f"the gaps are numbered 1 to {len(gaps)}. Give each once" if gaps else "there is no gap"
        raise InputError(f"holes lists the gaps {numbers}, but {found}.")
    paths = {int(k): specimen.moved(specimen.path(gaps[int(k) - 1]), offset) for k in numbers}
    paths = {k: path for k, path in paths.items() if len(path)}  # the offset may close a gap

    if specimen.chart.period is not None:
        patch, smoothing = sheets.tube(specimen, list(paths.values()), offset, settings)
        surface = Surface(patch, groups={} if outline else {"outer": ["v0", "v1"]})
    else:
        around = specimen.moved(specimen.outline, offset) if outline is None else _charted(outline, specimen)
        if not len(around):
            raise InputError(f"An offset of {offset:g} leaves nothing of the surface.")
        patch, smoothing = sheets.trimmed(
            specimen, around, list(paths.values()), settings, cut=outline is None
        )
        surface = Surface(patch, join=False)
    drawn = [hole for hole in holes if isinstance(hole, Stencil)]
    if outline is not None or drawn:
        surface = surface.trimmed(outline, drawn)
    names = {k: f"hole{rank}" for rank, k in enumerate(paths, start=1)}
    return surface, smoothing, {k: name for k, name in names.items() if name in surface.edges}


def _charted(outline: Stencil, specimen: Specimen) -> np.ndarray:
    """About where a drawn outline lies in the chart."""
    from scipy.spatial import KDTree

    is_circle = isinstance(outline, Circle)
    given: Any = [outline.center] if isinstance(outline, Circle) else outline.points
    x = cloud.as_points(given, "The outline", 1 if is_circle else 3)
    is_plan = np.shape(given)[1] == 2
    if isinstance(outline, Circle):
        radius = np.abs(np.ravel(outline.radius)).max(initial=0.0)
        around = specimen.points[KDTree(specimen.points).query(x[0], cloud.MIN_POINTS // 2)[1]]
        axes, angles = np.eye(3) if is_plan else cloud.principal_axes(around), np.linspace(0, 2 * np.pi, 64)
        x = x + radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ axes[:2]
    else:
        x = np.linspace(x, np.roll(x, -1, axis=0), 1 + 64 // len(x), endpoint=False, axis=1).reshape(-1, 3)
    if is_plan:
        x[:, 2] = specimen.points[KDTree(specimen.points[:, :2]).query(x[:, :2])[1], 2]
    return specimen.chart.of(x) @ [1, 1j]


def _inliers(surface: Surface, x: np.ndarray, specimen: Specimen) -> tuple[np.ndarray, np.ndarray]:
    """Which points the surface explains, and their distances: infinite beyond its edges."""
    _, distance, beyond = surface.project(x)
    within = beyond <= (0.1 if specimen.mesh is None else 1.0) * specimen.spacing
    inliers = within.copy()
    if specimen.mesh is None and within.any():
        inliers[within] = cloud.robust_weights(distance[within], 0.02 * specimen.spacing) > 0
    return inliers, np.where(within, distance, np.inf)


def _warning(misses: list[str], trim: bool, is_drawn: bool) -> str:
    if is_drawn:
        remedy = "Check that the outline is the one meant, and in the frame and the units of the points."
    elif trim:
        remedy = "Look at its picture, and give it more elements, or the specimen's outline."
    else:
        remedy = "Set trim to true, so that it follows the outline."
    return f"The fitted surface {'; it '.join(misses)}. {remedy}"


def _bridged(specimen: Specimen, gaps: list[Gap], surface: Surface, trim: bool) -> list[str]:
    """A warning if the surface, unasked, covers gaps that may be holes."""
    bridged = [gap for gap in gaps if gap.edge is None]
    if bridged:
        bridged = [gap for gap in bridged if np.median(surface.project(gap.rim)[2]) == 0]
    share = sum(gap.area for gap in bridged) / surface.area
    if share <= coverage.GAPS and not any(
        specimen.is_large(specimen.gaps[gap.number - 1]) for gap in bridged
    ):
        return []
    listed = ", ".join(map(str, bridged[:3])) + f" and {len(bridged) - 3} more" * (len(bridged) > 3)
    return [
        f"The fitted surface takes {listed} for material, which is {share:.1%} of its area. For a hole, "
        f"{'list its number in holes' if trim else 'set trim to true'}; if points were only lost, set holes "
        "to []."
    ]


def _settings(elements: Any, degree: Any, smoothing: float | None) -> sheets.Settings:
    counts = None if elements is None else pair(elements, "elements")
    p, q = (max(2, each) for each in pair(degree, "degree"))
    if max(counts or [0]) > MAX_FIT_ELEMENTS or max(p, q) > 5:
        raise InputError(
            f"A fit can have at most {MAX_FIT_ELEMENTS} elements per direction, and degree 5. "
            "Refine it afterwards."
        )
    if smoothing is not None and not 0 <= smoothing < np.inf:
        raise InputError(f"smoothing is a length and cannot be {smoothing!r}.")
    return sheets.Settings(counts, (p, q), smoothing)
