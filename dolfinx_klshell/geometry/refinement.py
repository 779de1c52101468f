"""The knots of refined patches, chosen so that they agree across seams."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from . import splines
from .patch import MAX_DEGREE, Patch, along
from .topology import Seam, direction_families

MAX_ELEMENTS = 2**24
MAX_ELEMENTS_IN_A_ROW = 2**16

Knots = list[list[np.ndarray]]  # indexed [patch][direction]


def pair(value: Any, name: str) -> tuple[int, int]:
    """A positive whole number for each direction, from one or two."""
    values = list(value) if isinstance(value, Sequence | np.ndarray) else [value, value]
    if len(values) != 2 or not all(isinstance(n, int | np.integer) and n > 0 for n in values):
        raise InputError(f"{name} must be one or two positive whole numbers, not {value!r}.")
    return int(values[0]), int(values[1])


def pairs_for(value: Any, count: int) -> list[tuple[int, int]]:
    """The elements of each of `count` patches, from one or two numbers for all, or a pair for each."""
    if not (isinstance(value, Sequence | np.ndarray) and len(value) and np.ndim(value[0])):
        return [pair(value, "elements")] * count
    if len(value) != count:
        raise InputError(f"elements has {len(value)} pairs, but the surface has {count} patches.")
    return [pair(each, "elements") for each in value]


def check_size(counts: Sequence[Sequence[int]]) -> None:
    """Refuse element counts per patch and direction that no memory would hold."""
    total = sum(int(nu) * int(nv) for nu, nv in counts)
    if total > MAX_ELEMENTS or max(map(max, counts)) > MAX_ELEMENTS_IN_A_ROW:
        raise InputError(
            f"A mesh of {total:,} elements is too large. The limit is {MAX_ELEMENTS:,}, and "
            f"{MAX_ELEMENTS_IN_A_ROW:,} in one direction of a patch: ask for fewer elements."
        )


def elevated(patches: Sequence[Patch], seams: Sequence[Seam], degree: tuple[int, int]) -> Knots:
    """Conforming knots of one degree pair, which is at least 2, `degree` and that of each patch."""
    p, q = np.max([(2, 2), degree, *(patch.degree for patch in patches)], axis=0).tolist()
    if max(p, q) > MAX_DEGREE:
        raise InputError(f"The degree can be at most {MAX_DEGREE}; 2 to 4 are usual.")
    if any(along(a.side) != along(b.side) for a, b, _ in seams):
        p = q = max(p, q)
    knots = [[splines.elevated(patch.knots[0], p), splines.elevated(patch.knots[1], q)] for patch in patches]
    return conforming(knots, seams)


def conforming(
    knots: Knots, seams: Sequence[Seam], refine: Callable[[np.ndarray, list], np.ndarray] | None = None
) -> Knots:
    """Give all directions that seams link the union of their knots.

    Args:
        knots: Knots, of equal degree where they are linked.
        seams: The links.
        refine: Maps a union, and the (patch, direction) pairs that share it, to a finer knot vector.
    """
    result = [list(both) for both in knots]
    for flipped, twisted in direction_families(len(knots), seams):
        shared, *others = (
            splines.mirrored(knots[k][d]) if f else knots[k][d] for (k, d), f in flipped.items()
        )
        for other in others:
            shared = splines.union(shared, other)
        if refine:
            shared = refine(shared, list(flipped))
        if twisted:
            shared = splines.union(shared, splines.mirrored(shared))
        for (k, d), flip in flipped.items():
            result[k][d] = splines.mirrored(shared) if flip else shared
    return result


def with_elements(knots: Knots, seams: Sequence[Seam], counts: Sequence[Sequence[int]]) -> Knots:
    """Insert knots until each patch and direction has at least its count of elements."""
    check_size(counts)

    def refine(shared: np.ndarray, members: list) -> np.ndarray:
        breaks = np.unique(shared)
        parts = _apportion(np.diff(breaks), max(counts[k][d] for k, d in members))
        return splines.union(shared, splines.divided(breaks, parts))

    return conforming(knots, seams, refine)


def with_inserted(knots: Knots, seams: Sequence[Seam], inserted: Any) -> Knots:
    """Let each patch have the knots `(u list, v list)`, each at least as often as it is listed."""
    try:
        u, v = (np.sort(np.array(values, dtype=float).ravel()) for values in inserted)
    except (TypeError, ValueError):
        raise InputError("knots must be two lists of numbers, one for u and one for v.") from None
    for name, values, own in zip("uv", (u, v), knots[0], strict=True):
        p, inner = splines.degree_of(own), values[(values > 0) & (values < 1)]
        if not ((values >= 0) & (values <= 1)).all() or (inner[p:] - inner[:-p] < 1e-10).any():
            raise InputError(f"The knots in {name} must lie in [0, 1], each inner one at most {p} times.")
    u, v = (values[(values > 0) & (values < 1)] for values in (u, v))
    return conforming([[splines.union(ku, u), splines.union(kv, v)] for ku, kv in knots], seams)


def _apportion(lengths: np.ndarray, total: int) -> np.ndarray:
    """Share `total` elements among spans in proportion to their lengths, at least one each."""
    parts = np.maximum(1, np.floor(total * lengths + 1e-9)).astype(int)
    while parts.sum() < total:
        parts[np.argmax(np.round(lengths / parts, 12))] += 1
    while parts.sum() > max(total, len(parts)):
        parts[np.argmax((parts - 1) / lengths)] -= 1
    return parts
