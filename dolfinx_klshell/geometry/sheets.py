"""The patch through a specimen: four-sided, trimmed out of a rectangle, or closed to a tube."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from . import cloud, coons, region
from .coverage import MESH_AREA
from .patch import Patch
from .region import as_xy
from .regression import Axis, regression
from .specimen import Specimen
from .surface import Surface
from .trim import Trim

MAX_COEFFICIENTS = 1400  # for a fit that chooses its own elements: the algebra is dense

_GAIN = 0.9  # twice as many elements must bring the distance below this share of what it was
_EXACT = 1e-4  # of the size: a smaller distance needs no more elements


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit_surface` that shape the spline."""

    elements: tuple[int, int] | None
    degree: tuple[int, int]
    smoothing: float | None


def four_sided(
    specimen: Specimen, corners: np.ndarray | None, settings: Settings
) -> tuple[Patch, float, Any]:
    """An untrimmed patch, its smoothing length, and its outline in the chart."""
    x, frame, spacing = specimen.points, specimen.chart.frame, specimen.spacing
    origin = x.mean(axis=0)

    def local(points: np.ndarray) -> np.ndarray:
        if frame is None:
            return np.pad(specimen.chart.of(points), [(0, 0), (0, 1)])
        return (points - origin) @ frame.T

    counts, y = settings.elements or (8, 8), local(x)
    knots = Axis(counts[0], settings.degree[0]).knots, Axis(counts[1], settings.degree[1]).knots
    plan = (
        coons.plan_of_cloud(y, spacing, knots)
        if corners is None
        else coons.plan_of_polygon(local(corners), knots)
    )
    flat = Surface(plan, join=False)
    uv, outside, _ = flat.project(y[:, :2])
    within = outside <= 1e-3 * spacing
    _require_points(int(within.sum()), flat.area / spacing**2)

    lengths = np.linalg.norm(flat.evaluate([0.5, 0.5], 1)[0, 1:], axis=1)
    axes = [Axis(*each) for each in zip(counts, settings.degree, lengths, strict=True)]
    values = x if frame is None else y[:, 2:]
    fit = regression(axes, uv[within], values[within], settings.smoothing, _floor(specimen))
    t = np.linspace(0, 1, 100, endpoint=False)
    rim = np.vstack([plan.border(side, s) for side, s in ((2, t), (1, t), (3, 1 - t), (0, 1 - t))]) @ [
        1,
        1j,
        0,
    ]
    if frame is None:
        return Patch(knots, fit.coefficients), fit.smoothing, rim
    points = np.dstack([plan.points[..., :2], fit.coefficients]) @ frame + origin
    return Patch(knots, points), fit.smoothing, rim + specimen.chart.of(origin) @ [1, 1j]


def trimmed(
    specimen: Specimen,
    outline: np.ndarray,
    holes: Sequence[np.ndarray],
    settings: Settings,
    *,
    cut: bool = True,
) -> tuple[Patch, float]:
    """A patch over a rectangle around an outline in the chart, and its smoothing length.

    It has the holes and, if `cut`, the outline. Otherwise there is room to cut a similar one out of it.
    """
    turn = _alignment(outline)
    xy = as_xy(outline * turn)
    margin = (0.002 if cut else 0.03) * np.ptp(xy, axis=0)
    low, size = xy.min(axis=0) - margin, np.ptp(xy, axis=0) + 2 * margin

    def parameters(z: np.ndarray) -> np.ndarray:
        return (as_xy(z * turn) - low) / size

    uv = parameters(specimen.z)
    within = (np.abs(uv - 0.5) <= 0.5).all(axis=1)
    _require_points(int(within.sum()), 0.0)
    outer = parameters(_simplified(outline, specimen)) if cut else None
    trim = Trim(outer, [parameters(_simplified(hole, specimen)) for hole in holes])
    return _patch(specimen, uv, within, size, trim, settings)


def tube(
    specimen: Specimen, holes: Sequence[np.ndarray], offset: float, settings: Settings
) -> tuple[Patch, float]:
    """A patch that is closed in u and has the ends as v0 and v1, and its smoothing length."""
    period = specimen.chart.period or 0.0
    around = np.linspace(0, period, len(specimen.ends[0]), endpoint=False)
    start, end = specimen.ends[0] - offset, specimen.ends[1] + offset
    if (end - start).min() <= 0:
        where = cloud.place(specimen.near(around + 1j * start)[(end - start).argmin()])
        raise InputError(f"The two ends of this tube meet near {where}. Use a longer part, or less offset.")
    # The seam keeps as far from the holes as it can.
    rims = np.concatenate([np.empty(0), *(hole.real for hole in holes)])
    clearance = np.abs((around[:, None] - rims + period / 2) % period - period / 2).min(
        axis=1, initial=period
    )
    seam = around[clearance.argmax()]

    def parameters(z: np.ndarray, turns: np.ndarray) -> np.ndarray:
        low, high = (np.interp(z.real, around, s, period=period) for s in (start, end))
        return np.column_stack([(z.real - seam) / period - turns, (z.imag - low) / (high - low)])

    uv = parameters(specimen.z, (specimen.z.real - seam) // period)
    size = np.array([period, np.mean(end - start)])
    loops = []
    for k, hole in enumerate((_simplified(hole, specimen) for hole in holes), start=1):
        loops += [
            [(f"hole{k}", parameters(hole, turns))] for turns in np.unique((hole.real - seam) // period)
        ]
    return _patch(specimen, uv, np.abs(uv[:, 1] - 0.5) <= 0.5, size, Trim(None, loops), settings)


def _patch(
    specimen: Specimen, uv: np.ndarray, used: np.ndarray, size: np.ndarray, trim: Trim, settings: Settings
) -> tuple[Patch, float]:
    """The fit to some points. Unless they are given, elements are doubled for as long as that pays."""
    uv, x, mesh = uv[used], specimen.points[used], specimen.mesh
    plane = np.linalg.lstsq(np.column_stack([np.ones(len(uv)), uv]), x)[0]
    if settings.elements is None and np.abs(plane[0] + uv @ plane[1:] - x).max() < 1e-6 * size.max():
        corners = plane[0] + np.mgrid[:2, :2].transpose(1, 2, 0) @ plane[1:]
        return Patch(([0, 0, 1, 1], [0, 0, 1, 1]), corners).trimmed(trim), 0.0

    def has_the_area(patch: Patch) -> bool:
        return mesh is None or abs(Surface(patch, join=False).area / mesh.area - 1) < MESH_AREA

    best, least, is_settled = None, np.inf, False
    for axes in _ever_finer(size, specimen.chart.period is not None, len(x), settings):
        fit = regression(axes, uv, x, settings.smoothing, _floor(specimen))
        patch = Patch((axes[0].knots, axes[1].knots), fit.coefficients).trimmed(trim)
        distance = np.sqrt(np.mean(np.minimum(fit.errors, np.quantile(fit.errors, 0.99)) ** 2))
        is_settled = is_settled or distance > _GAIN * least
        # Beyond that, a fit would follow noise or facets. It may, if a coarse mesh keeps its area so.
        if best is None or not is_settled or (not has_the_area(best[0]) and has_the_area(patch)):
            best, least = (patch, fit.smoothing), distance
        if distance < _EXACT * size.max() or (is_settled and has_the_area(best[0])):
            break
    assert best is not None
    return best


def _ever_finer(size: np.ndarray, closed: bool, points: int, settings: Settings) -> Iterator[list[Axis]]:
    """Splines of 2ⁿ elements, so that the usual analysis meshes contain their knots and stay even."""
    first = 2 ** np.round(np.log2(np.sqrt(size / size[::-1]) * 6).clip(1, 6)).astype(int)
    counts = np.array(settings.elements or np.maximum(first, [16 * closed, 0]))
    while True:
        yield [Axis(*each) for each in zip(counts, settings.degree, size, (closed, False), strict=True)]
        counts = counts * np.where(size / counts > 0.45 * (size / counts).max(), 2, 1)
        if settings.elements or np.prod(counts + settings.degree) > min(MAX_COEFFICIENTS, points / 3):
            return


def _floor(specimen: Specimen) -> float | None:
    """The least scatter by which outliers are judged. A mesh has none."""
    return 0.02 * specimen.spacing if specimen.mesh is None else None


def _require_points(count: int, room: float) -> None:
    if count < max(cloud.MIN_POINTS / 2, 0.1 * room):
        raise InputError(
            f"Only {count} points lie inside the outline, too few to cover it. Check its units and place."
        )


def _alignment(outline: np.ndarray) -> complex:
    """The turn, by at most 45°, that gives an outline a clearly smaller bounding box; or none."""
    turns = np.exp(1j * np.radians(np.arange(-45, 45, 0.25)))
    areas = np.ptp(as_xy(np.outer(turns, outline)), axis=1).prod(axis=1)
    return complex(turns[areas.argmin()]) if areas.min() < 0.95 * areas[len(areas) // 2] else 1 + 0j


def _simplified(path: np.ndarray, specimen: Specimen) -> np.ndarray:
    """A closed path without crossings, and without the vertices that add nothing."""
    return region.paths_of(region.as_polygon(path).simplify(1e-3 * specimen.spacing))[0]
