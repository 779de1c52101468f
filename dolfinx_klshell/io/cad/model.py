"""What every reader returns: a file's faces, not yet built, so that unwanted ones cannot object."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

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

TRIMMED = (
    "It is trimmed, and only whole patches can be analysed. Rebuild it from untrimmed four-sided faces "
    "that meet edge to edge, or use a ready shape such as disc or plate_with_hole."
)


@dataclass(frozen=True)
class Face:
    """A face: where it stands in the file, and a function that builds it or raises InputError."""

    place: str
    build: Callable[[], Patch]


@dataclass(frozen=True)
class Model:
    """The content of a file. `units` is a key of UNITS, or None if the file names none."""

    format: str
    units: str | None
    faces: list[Face]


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
