"""What every reader returns: a file's faces, not yet built, so that unwanted ones cannot object."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import shapely

from ..._errors import InputError
from ...geometry import Patch

#: Length units, in metres.
UNITS = {
    "nm": 1e-9,
    "microinch": 2.54e-8,
    "um": 1e-6,
    "mil": 2.54e-5,
    "mm": 1e-3,
    "cm": 1e-2,
    "inch": 0.0254,
    "dm": 0.1,
    "ft": 0.3048,
    "m": 1.0,
    "km": 1e3,
    "mile": 1609.344,
}

MAX_PATCHES = 1000

#: How far a polyline may stray from the curve for which it stands, as a share of the face's size.
CHORD_ERROR = 2e-6

NOT_THIN = (
    "It is no sheet of even thickness, so it has no mid-surface. Choose faces as patches instead; "
    "`klshell inspect FILE --draw faces.png` shows their numbers."
)


@dataclass(frozen=True)
class Face:
    """A face: where it stands in the file, and functions that build it or raise InputError.

    `build` gives its patch and `shape`, for a face that may belong to a solid, the kernel's own face.
    """

    place: str
    build: Callable[[], Patch]
    shape: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Model:
    """The content of a file.

    Attributes:
        format: Its name.
        units: A key of UNITS, or None if the file names none.
        faces: The faces.
        scale: The length, in those units, of the unit of the kernel's shapes.
    """

    format: str
    units: str | None
    faces: list[Face]
    scale: float = 1.0


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unit_named(name: str) -> str | None:
    """The key of UNITS for a common spelling of a unit."""
    name = name.strip().lower().replace("µ", "u").replace("μ", "u")
    name = {"in": "inch", "mi": "mile", "uin": "microinch"}.get(name, name)
    return name if name in UNITS else None


def scale_between(own: str | None, wanted: str | None) -> float:
    """The factor that converts a file's lengths to the unit that the user names."""
    if wanted is None:
        return 1.0
    unit = unit_named(wanted)
    if unit is None:
        raise InputError(f"The unit {wanted!r} is not known. Choose from: {', '.join(UNITS)}.")
    return UNITS[own or unit] / UNITS[unit]


def chosen_faces(count: int, selection: Sequence[int] | None) -> list[int]:
    """The numbers of the faces that `patches` picks."""
    if not count:
        raise InputError("It holds no NURBS surface. Export surfaces, not curves, meshes or volumes.")
    chosen = list(range(count) if selection is None else selection)
    if not chosen or any(k not in range(count) for k in chosen) or len(set(chosen)) < len(chosen):
        raise InputError(f"patches must list faces from 0 to {count - 1}, each once, not {selection!r}.")
    if len(chosen) > MAX_PATCHES:
        raise InputError(f"It has {len(chosen)} faces, and the limit is {MAX_PATCHES}. List some as patches.")
    return [int(k) for k in chosen]


def sheet_notes(thickness: float, area: float, expected: float) -> tuple[list[str], list[str]]:
    """The notes and the warnings on a mid-surface whose solid has the volume `expected` × `thickness`."""
    notes = [f"The surface is the mid-surface of a solid that is {thickness:.6g} thick."]
    warning = (
        f"The mid-surface times the thickness is {area / expected:.1%} of the solid's volume. Rounded rims, "
        "ribs or thinner parts are left out."
    )
    return notes, [warning] * bool(abs(area / expected - 1) > 0.01)


def refused(place: str, reason: str) -> Face:
    """A face that cannot be used. It keeps its number, so that it is never dropped unnoticed."""

    def build() -> NoReturn:
        raise InputError(reason)

    return Face(place, build)


def numbers(values: Any, what: str) -> np.ndarray:
    """An array of floats, or an error that says which entry is wrong."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers, in rows of equal length ({str(error)[:80]}).") from None


def flattened_curve(curve: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    """Points (n, 2) along a curve in the unit square, at the parameters t and wherever else it needs them."""
    x = curve(t)
    for _ in range(12):
        halfway = (t[1:] + t[:-1]) / 2
        middle, chord = curve(halfway), np.diff(x, axis=0) @ [1, 1j]
        bulge = np.abs((((middle - x[:-1]) @ [1, 1j]) * np.exp(-1j * np.angle(chord))).imag)
        k = np.flatnonzero(bulge > CHORD_ERROR)
        if not len(k):
            break
        t, x = np.insert(t, k + 1, halfway[k]), np.insert(x, k + 1, middle[k], axis=0)
    return shapely.get_coordinates(shapely.LineString(x).simplify(1e-3 * CHORD_ERROR))


def listed_patch(
    knots: Sequence[np.ndarray],
    degrees: Sequence[int],
    points: np.ndarray,
    weights: np.ndarray | None,
    *,
    u_fastest: bool,
) -> Patch:
    """A patch from a list of Cartesian control points, (n, 2) or (n, 3), and a list of weights."""
    nu, nv = (k.size - p - 1 for k, p in zip(knots, degrees, strict=True))
    if min(nu, nv) < 1 or points.shape not in [(nu * nv, 2), (nu * nv, 3)]:
        raise InputError(
            f"Its knots and degrees need {nu} × {nv} control points with 2 or 3 coordinates, but the points "
            f"have shape {points.shape}. Give whole knot vectors, and weights apart from the points."
        )
    if weights is not None and weights.shape != (nu * nv,):
        raise InputError(f"It has {weights.size} weights for {nu * nv} control points.")
    index = np.arange(nu * nv).reshape((nu, nv), order="F" if u_fastest else "C")
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    return Patch((knots[0], knots[1]), points[index], None if weights is None else weights[index])
