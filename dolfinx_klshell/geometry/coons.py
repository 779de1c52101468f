"""A flat, untrimmed patch that spans the four sides of a cloud or a polygon."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._errors import InputError
from . import splines
from .outline import boundary, four_sides, resampled, signed_area
from .patch import Patch
from .regression import Axis
from .surface import Surface

_T = np.linspace(0, 1, 201)
_NOT_FOUR_SIDED = (
    "An untrimmed patch cannot follow this outline: it must be roughly four-sided or round. "
    "Set trim to true, or give four corners inside the cloud as the outline."
)


def plan_of_cloud(points: np.ndarray, spacing: float, knots: tuple[np.ndarray, np.ndarray]) -> Patch:
    """A flat patch whose edges lie just inside the cloud's boundary."""
    # Follow the boundary closely; if its notches or roughness spoil the patch, bridge more of them.
    attempts = []
    for longest in spacing * max(6.0, 0.1 * np.sqrt(len(points))) * np.array([1, 2, 4]):
        sides = four_sides(boundary(points, longest))
        lengths = [np.linalg.norm(np.diff(side, axis=0), axis=1).sum() for side in sides]
        # Few spans, or the edges would follow every point.
        spans = [int(np.clip(lengths[d] / (2.5 * longest), 1, len(np.unique(knots[d])) - 1)) for d in (0, 1)]
        ku, kv = (Axis(n, splines.degree_of(k)).knots for n, k in zip(spans, knots, strict=True))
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


def plan_of_polygon(polygon: np.ndarray, knots: tuple[np.ndarray, np.ndarray]) -> Patch:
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
