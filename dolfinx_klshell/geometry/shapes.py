"""Ready surfaces. Circles are exact, angles are in degrees, and normals point outward or along +z."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._errors import InputError
from .patch import Patch, on_side
from .surface import Surface
from .topology import all_edges

Range = float | Sequence[float]  # (from, to), or only `to` when starting at zero
Curve = tuple[np.ndarray, np.ndarray, np.ndarray]  # knots, points in a plane, weights

_LINEAR, _QUADRATIC = np.repeat([0.0, 1.0], 2), np.repeat([0.0, 1.0], 3)


def rectangle(x: Range, y: Range) -> Surface:
    """A rectangle in the plane z = 0, with u along x and v along y. Give lengths or (min, max) pairs."""
    return Surface(_rectangle(_range(x, "x"), _range(y, "y")), join=False)


def cylinder_panel(radius: float, length: Range, angles: Range) -> Surface:
    """Part of a cylinder about the z axis. u runs with the angle from x towards y, and v along z.

    Edges u0 and u1 are straight, v0 and v1 are arcs. A full turn is joined to a tube.
    """
    r, turn = _positive(radius, "radius"), _angles(angles, "angles")
    return Surface(_revolved(_line(*([r, z] for z in _range(length, "length"))), turn), join=_is_full(turn))


def tube(radius: float, length: Range) -> Surface:
    """A closed cylinder about the z axis. u runs around it, and v0 and v1 are its lower and upper end."""
    return cylinder_panel(radius, length, 360.0)


def annular_sector(radii: Range, angles: Range) -> Surface:
    """Part of a ring in the plane z = 0. u runs outward, and v with the angle from x towards y.

    Edges u0 and u1 are the inner and outer arc, v0 and v1 are straight. A full turn keeps its slit.
    """
    inner, outer = _range(radii, "radii", low=0.0)
    ring = _revolved(_line([inner, 0.0], [outer, 0.0]), _angles(angles, "angles"))
    return Surface(_transposed(ring), join=False)


def sphere_segment(radius: float, polar: Range, azimuth: Range) -> Surface:
    """Part of a sphere. u runs with the polar angle from +z, and v with the azimuth from x towards y.

    Edges u0 and u1 are circles of latitude or poles, v0 and v1 are meridians. A full turn is joined.
    """
    knots, points, weights = _arc(*_range(polar, "polar", low=0.0, high=180.0))
    meridian = knots, _positive(radius, "radius") * points[:, ::-1], weights
    turn = _angles(azimuth, "azimuth")
    return Surface(_transposed(_revolved(meridian, turn)), join=_is_full(turn))


def sphere(radius: float) -> Surface:
    """A whole sphere, with its poles u0 at +z and u1 at -z. It has no free edge."""
    return sphere_segment(radius, 180.0, 360.0)


def disc(radius: float | Sequence[float]) -> Surface:
    """A disc, or an ellipse with semi-axes (a, b) along x and y, as one smooth patch with no pole.

    Edges u0, u1, v0, v1 are the quarters of the rim that face -x, +x, -y, +y. Where they meet, the two
    tangents are parallel.
    """
    semi_axes = _numbers(radius, "radius")
    a, b = (_positive(r, "radius") for r in (semi_axes[0], semi_axes[-1]))
    c = np.sqrt(0.5)
    x, w = np.outer([-1, 0, 1], [c, 2 * c, c]), np.array([1, c, 1])
    return Surface(Patch((_QUADRATIC, _QUADRATIC), np.dstack([a * x, b * x.T, 0 * x]), np.outer(w, w)))


def plate_with_hole(x: Range, y: Range, center: Sequence[float], radius: float) -> Surface:
    """A rectangle in the plane z = 0 with a round hole.

    Patches 0 to 3 surround the hole, with u running away from it. Rectangles fill the rest of a long
    plate. The edges are also called "left", "right", "bottom", "top" and "hole".
    """
    bounds = np.array([_range(x, "x"), _range(y, "y")])
    middle, r = np.array(_numbers(center, "center")), _positive(radius, "radius")
    room = (bounds - middle[:, None]) * [-1, 1]
    if len(middle) != 2 or room.min() <= 1.001 * r:
        raise InputError(f"The hole at {center} with radius {radius} must lie inside the plate.")
    # A nearly square box around the hole, drawn out to the plate's edge where only a sliver would be left.
    half = max(room.min(), 2 * r)
    box = np.where(room < 1.5 * half, bounds, middle[:, None] + [-half, half])

    (x0, x1), (y0, y1) = box
    corners = np.array([[x1, y0], [x1, y1], [x0, y1], [x0, y0], [x1, y0]])
    patches = [_hole_patch(middle, r, start, end) for start, end in pairwise(corners)]
    for xs, ys in product(*(pairwise(np.union1d(*cuts)) for cuts in zip(bounds, box, strict=True))):
        if (xs, ys) != ((x0, x1), (y0, y1)):
            patches.append(_rectangle(xs, ys))

    groups = {"hole": [f"{k}:u0" for k in range(4)]}
    for name, (axis, end) in zip(["left", "right", "bottom", "top"], np.ndindex(2, 2), strict=True):
        groups[name] = [
            edge.name(len(patches))
            for edge in all_edges(len(patches))
            if np.abs(on_side(patches[edge.patch].points, edge.side)[:, axis] - bounds[axis, end]).max()
            < 1e-6 * r
        ]
    return Surface(patches, groups=groups)


def _hole_patch(center: np.ndarray, radius: float, start: np.ndarray, end: np.ndarray) -> Patch:
    """The patch between a straight side and the part of the hole that faces it."""
    first, last = (complex(*(corner - center)) for corner in (start, end))
    angle, turn = np.angle(first, deg=True), np.angle(last / first, deg=True)
    _, arc, w = _arc(angle, angle + turn, pieces=1)
    inner, outer = center + radius * arc, np.linspace(start, end, 3)
    # A middle row near the hole makes the elements small where the strain varies most.
    points = np.pad([inner, 0.7 * inner + 0.3 * outer, outer], [(0, 0), (0, 0), (0, 1)])
    return Patch((_QUADRATIC, _QUADRATIC), points, np.array([w, 0.7 * w + 0.3, np.ones(3)]))


def _rectangle(x: Sequence[float], y: Sequence[float]) -> Patch:
    return Patch((_LINEAR, _LINEAR), [[[a, b, 0.0] for b in y] for a in x])


def _line(*ends: Sequence[float]) -> Curve:
    return _LINEAR, np.array(ends), np.ones(2)


def _arc(start: float, end: float, pieces: int | None = None) -> Curve:
    """An arc of the unit circle: one quadratic piece up to 120°, else pieces of at most 90°."""
    n = pieces or (1 if end - start <= 120 else int(np.ceil((end - start) / 90 - 1e-9)))
    angles = np.radians(np.linspace(start, end, 2 * n + 1))
    weights = np.ones(2 * n + 1)
    weights[1::2] = np.cos(angles[1] - angles[0])
    points = np.column_stack([np.cos(angles), np.sin(angles)]) / weights[:, None]
    points[np.abs(points) < 1e-15] = 0.0
    return np.concatenate([[0], np.repeat(np.linspace(0, 1, n + 1), 2), [1]]), points, weights


def _revolved(profile: Curve, angles: tuple[float, float]) -> Patch:
    """A profile in (r, z), along v, turned about the z axis, along u."""
    (ku, circle, wu), (kv, rz, wv) = _arc(*angles), profile
    points = np.dstack([circle[:, None] * rz[:, :1], np.tile(rz[:, 1], (len(circle), 1))])
    return Patch((ku, kv), points, np.outer(wu, wv))


def _transposed(patch: Patch) -> Patch:
    return Patch(patch.knots[::-1], patch.points.swapaxes(0, 1), patch.weights.T)


def _is_full(angles: tuple[float, float]) -> bool:
    return angles[1] - angles[0] > 360 - 1e-9


def _numbers(value: Any, name: str) -> list[float]:
    try:
        numbers = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in [(1,), (2,)] or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a finite number or a pair of them, not {value!r}.")
    return numbers.tolist()


def _positive(value: float, name: str) -> float:
    first, *rest = _numbers(value, name)
    if rest or first <= 0:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return first


def _range(value: Range, name: str, low: float = -np.inf, high: float = np.inf) -> tuple[float, float]:
    start, end = [0.0, *_numbers(value, name)][-2:]
    if not low <= start < end <= high:
        limits = f" within [{low:g}, {high:g}]" if np.isfinite(low) else ""
        raise InputError(f"{name} must be a positive number or a rising pair{limits}, not {value!r}.")
    return start, end


def _angles(value: Range, name: str) -> tuple[float, float]:
    start, end = _range(value, name)
    if end - start > 360 + 1e-9:
        raise InputError(f"{name} can span at most 360 degrees, not {end - start:g}.")
    return start, end
