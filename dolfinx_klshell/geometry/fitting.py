"""A smooth patch through a measured cloud of points.

A camera sees the cloud from one side, so it is a height over some plane. In that plane a Coons patch
spans the four sides of the outline, which gives each point its (u, v). The heights are then a linear
least-squares fit with a penalty on changes of curvature, reweighted to shed outliers.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from . import cloud, splines
from .mesh import BezierMesh
from .outline import boundary, four_sides, resampled, signed_area
from .patch import Patch
from .refinement import pair
from .surface import Surface

MAX_FIT_ELEMENTS = 48  # per direction: the algebra is dense
MAX_FIT_POINTS = 50_000  # larger clouds are thinned

_T = np.linspace(0, 1, 201)
_NOT_FOUR_SIDED = (
    "One patch cannot follow this outline: seen from one side, it must be roughly four-sided or round. "
    "Give four corners inside the cloud as the outline."
)


@dataclass(frozen=True)
class SurfaceFit:
    """A fitted surface, and how well it fits.

    Attributes:
        surface: The surface, a single patch.
        rms: The root mean square distance of the inliers from it.
        max: Their largest distance.
        inliers: For each point, whether it lies within the edges and is no outlier.
        smoothing: The smoothing length that was used.
    """

    surface: Surface
    rms: float
    max: float
    inliers: np.ndarray
    smoothing: float


def fit_surface(
    points: ArrayLike,
    *,
    elements: int | Sequence[int] = 8,
    degree: int | Sequence[int] = 3,
    outline: ArrayLike | None = None,
    smoothing: float | None = None,
) -> SurfaceFit:
    """Fit one smooth patch to a cloud that may have noise, holes and outliers.

    The normal points along the positive coordinate axis that is nearest to it, and u runs roughly
    along x (along y, if the normal is nearest to x).

    Args:
        points: Shape (n, 3), or (n, 2) in the plane z = 0.
        elements: The number of elements of the fit, in both directions or in (u, v).
        degree: The degree, at least 2.
        outline: Four corners or a longer polygon, in order; with only x and y, as seen along z. By
            default the edges follow the cloud's boundary from just inside.
        smoothing: The length below which waves count as noise. By default cross-validation finds it.
    """
    x = cloud.as_points(points, "The cloud", cloud.MIN_POINTS)
    counts, degrees = pair(elements, "elements"), np.maximum(2, pair(degree, "degree"))
    if max(counts) > MAX_FIT_ELEMENTS or max(degrees) > 5:
        raise InputError(
            f"A fit can have at most {MAX_FIT_ELEMENTS} elements per direction, and degree 5. "
            "Refine it afterwards."
        )
    if smoothing is not None and not 0 <= smoothing < np.inf:
        raise InputError(f"smoothing is a length and cannot be {smoothing!r}.")
    polygon = None if outline is None else cloud.as_points(outline, "The outline", 4)

    kept, spacing = cloud.without_strays(cloud.thinned(x, MAX_FIT_POINTS))
    origin = kept.mean(axis=0)
    frame = np.eye(3) if outline is not None and np.shape(outline)[1] == 2 else _view(kept)
    local = (kept - origin) @ frame.T
    knots = _uniform(counts[0], degrees[0]), _uniform(counts[1], degrees[1])
    if polygon is None:
        plan = _plan_of_cloud(local, spacing, knots)
    else:
        plan = _plan_of_polygon((polygon - origin) @ frame.T, knots)
    heights, smoothing = _heights(Surface(plan, join=False), local, spacing, smoothing)
    surface = Surface(Patch(knots, np.dstack([plan.points[..., :2], heights]) @ frame + origin), join=False)

    _, distance, beyond = surface.project(x)
    within = beyond <= 0.1 * spacing
    inliers = within.copy()
    inliers[within] = cloud.robust_weights(distance[within], 0.02 * spacing) > 0
    rms = float(np.sqrt(np.mean(distance[inliers] ** 2)))
    covered = inliers.mean() * len(kept) * spacing**2 / surface.area
    if rms > 0.03 * surface.diagonal or inliers.sum() < 0.75 * within.sum() or covered < 0.35:
        raise InputError(
            f"No smooth sheet fits these points: {inliers.mean():.0%} of them lie about {rms:.3g} from the "
            f"best one, and cover {min(covered, 1):.0%} of it. The cloud must be visible from one side. "
            "Use a part of it, more elements, or a CAD surface."
        )
    return SurfaceFit(surface, rms, float(distance[inliers].max()), inliers, smoothing)


def _uniform(elements: int, degree: int) -> np.ndarray:
    return np.pad(np.linspace(0, 1, elements + 1), degree, mode="edge")


def _view(points: np.ndarray) -> np.ndarray:
    """A frame, one axis per row, along whose third axis the cloud hides the least of itself."""
    from scipy.spatial import KDTree

    sample = cloud.thinned(points, 1000)
    axes = cloud.principal_axes(points)

    def depth_scatter(k: int) -> float:
        """How far apart those points are that look like neighbours along axis k."""
        flat = sample @ np.delete(axes, k, axis=0).T
        return np.mean(((sample[KDTree(flat).query(flat, 5)[1]] - sample[:, None]) @ axes[k]) ** 2)

    normal = axes[min((2, 1, 0), key=depth_scatter)]
    nearest = np.argmax(np.abs(normal))
    normal = normal * np.sign(normal[nearest])
    second = np.cross(normal, [0, 1, 0] if nearest == 0 else [1, 0, 0])
    second /= np.linalg.norm(second)
    return np.array([np.cross(second, normal), second, normal])


def _plan_of_cloud(points: np.ndarray, spacing: float, knots: tuple[np.ndarray, np.ndarray]) -> Patch:
    """A flat patch whose edges lie just inside the cloud's boundary."""
    # Follow the boundary closely; if its notches or roughness spoil the patch, bridge more of them.
    attempts = []
    for longest in spacing * max(6.0, 0.1 * np.sqrt(len(points))) * np.array([1, 2, 4]):
        sides = four_sides(boundary(points, longest))
        lengths = [np.linalg.norm(np.diff(side, axis=0), axis=1).sum() for side in sides]
        # Few spans, or the edges would follow every point.
        spans = [int(np.clip(lengths[d] / (2.5 * longest), 1, len(np.unique(knots[d])) - 1)) for d in (0, 1)]
        ku, kv = (_uniform(n, splines.degree_of(k)) for n, k in zip(spans, knots, strict=True))
        with suppress(InputError):
            attempts.append((*_unfolded(sides, (ku, kv)), sides, lengths))
        if attempts and attempts[-1][1] < 0.1:
            break
    if not attempts:
        raise InputError(_NOT_FOUR_SIDED)
    patch, _, sides, lengths = min(attempts, key=lambda attempt: attempt[1])

    # Draw each edge back until it is inside nearly all of its side, notches apart.
    surface, margins = Surface(patch, join=False), []
    for side, (d, end) in zip(sides, [(1, 0), (0, 1), (1, 1), (0, 0)], strict=True):
        uv = surface.project(resampled(side, _T)[:, :2])[0]
        margins.append(min(np.quantile(np.abs(uv[:, d] - end), 0.95), 1.5 * spacing / lengths[d], 0.1))
    bottom, right, top, left = margins
    return patch.restricted((left, 1 - right), (bottom, 1 - top)).with_knots(knots)


def _plan_of_polygon(polygon: np.ndarray, knots: tuple[np.ndarray, np.ndarray]) -> Patch:
    """A flat patch whose edges follow a polygon."""
    polygon = polygon[(polygon != np.roll(polygon, 1, axis=0)).any(axis=1)]
    if len(polygon) < 4 or abs(signed_area(polygon)) <= 1e-6 * np.ptp(polygon, axis=0).max() ** 2:
        raise InputError("The outline encloses no area. Give at least four different points, in order.")
    sides = four_sides(polygon if signed_area(polygon) > 0 else polygon[::-1])
    return _unfolded(sides, knots)[0]


def _coons(sides: np.ndarray, knots: tuple[np.ndarray, np.ndarray]) -> Patch:
    """The flat patch that blends splines fitted to four counterclockwise sides, sampled at `_T`."""
    curves = []
    for k, side in enumerate(sides):
        own = knots[k % 2]
        N = splines.evaluate(own, np.eye(len(splines.greville(own))), _T)
        curves.append(np.linalg.lstsq(N, side)[0])
    for k in range(4):
        curves[k][0] = curves[k - 1][-1] = (curves[k][0] + curves[k - 1][-1]) / 2
    bottom, right, top, left = curves[0][:, None], curves[1], curves[2][::-1, None], curves[3][::-1]
    u, v = splines.greville(knots[0])[:, None, None], splines.greville(knots[1])[:, None]
    ruled = (1 - v) * bottom + v * top
    return Patch(knots, ruled + (1 - u) * (left - ruled[0]) + u * (right - ruled[-1]))


def _unfolded(sides: Sequence[np.ndarray], knots: tuple[np.ndarray, np.ndarray]) -> tuple[Patch, float]:
    """The Coons patch of four paths, and the share of their bulge that it lost to give corners an angle."""
    paths = np.array([resampled(side, _T) * [1, 1, 0] for side in sides])
    outward = np.cross(paths[:, -1:] - paths[:, :1], [0, 0, 1])
    outward /= np.linalg.norm(outward, axis=2, keepdims=True)
    bulge = ((paths - paths[:, :1]) * outward).sum(axis=2, keepdims=True).clip(0) * outward
    for share in np.arange(0, 0.7, 0.04):
        patch = _coons(paths - share * bulge, knots)
        x = patch.grid(_T, _T) @ [1, 1j, 0]
        a_u, a_v = np.diff(x, axis=0)[:, :-1], np.diff(x, axis=1)[:-1]
        if np.sin(np.angle(a_v * a_u.conj())).min() > 0.1:
            return patch, float(share)
    raise InputError(_NOT_FOUR_SIDED)


def _heights(
    plan: Surface, points: np.ndarray, spacing: float, smoothing: float | None
) -> tuple[np.ndarray, float]:
    """The heights of the control points of a flat surface, and the smoothing length."""
    from scipy.linalg import eigh
    from scipy.sparse import csr_array

    uv, outside, _ = plan.project(points[:, :2])
    within = outside <= 1e-3 * spacing
    uv, z, patch = uv[within], points[within, 2], plan.patches[0]
    if len(z) < cloud.MIN_POINTS / 2 or len(z) * spacing**2 < 0.1 * plan.area:
        raise InputError(
            f"Only {len(z)} points lie inside the outline, too few to cover it. Check its units."
        )
    mesh = BezierMesh(plan)
    cells = mesh.locate(uv)
    R = mesh.basis(cells, uv, order=0)[:, 0]
    starts = np.arange(0, R.size + 1, R.shape[1])
    N = csr_array((R.ravel(), mesh.connectivity[cells].ravel(), starts), shape=(len(z), len(mesh.points)))

    # Lengths are in units of the smaller element size h. The weight (length / 2π)⁶ halves such waves.
    middle = plan.evaluate([0.5, 0.5], 1)[0, 1:]
    sizes = np.linalg.norm(middle, axis=1) / patch.elements
    h, density = sizes.min(), len(z) / mesh.num_cells
    P = density * _roughness(patch, sizes / h)
    lengths = (
        h * np.geomspace(0.3, 4 * max(patch.elements), 40) if smoothing is None else [max(smoothing, 0.3 * h)]
    )
    penalties = (np.array(lengths)[:, None] / (2 * np.pi * h)) ** 6

    weights = np.ones(len(z))
    for _ in range(5):
        # In a basis that makes both matrices diagonal, all lengths can be tried at once.
        A = (N.T @ (N * weights[:, None])).toarray()
        seen, V = eigh(A, A + P + 1e-13 * density * np.eye(len(A)))
        gain = 1 / (seen + penalties * (1 - seen).clip(0) + 1e-13)
        candidates = V @ (gain * (V.T @ (N.T @ (weights * z)))).T
        errors = N @ candidates - z[:, None]
        # Generalized cross-validation; the factor 1.4 is the usual guard against following noise.
        freedom = (weights.sum() - 1.4 * gain @ seen).clip(1e-9)
        best = int(np.argmin(weights @ errors**2 / freedom**2))
        weights = cloud.robust_weights(errors[:, best], 0.02 * spacing)
    return candidates[:, best].reshape(patch.weights.shape), float(lengths[best])


def _roughness(patch: Patch, sizes: np.ndarray) -> np.ndarray:
    """The matrix of the summed squares of all third derivatives, for elements of the given sizes."""
    grams: list[list[Any]] = []
    for knots, p, n, size in zip(patch.knots, patch.degree, patch.elements, sizes, strict=True):
        t, operators = knots * n * size, [np.eye(n + p)]
        for k in (1, 2):
            steps = (t[p + 1 : len(t) - k] - t[k : len(t) - p - 1]) / (p + 1 - k)
            operators.append(np.diff(operators[-1], axis=0) / steps[:, None])
        operators.append(np.diff(operators[-1], axis=0) / size)  # jumps, if the degree is only 2
        grams.append([D.T @ D for D in operators])
    return np.sum([n * np.kron(grams[0][3 - k], grams[1][k]) for k, n in enumerate([1, 3, 3, 1])], axis=0)
