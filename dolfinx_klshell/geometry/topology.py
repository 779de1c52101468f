"""How patches hang together: seams, poles, orientation, and the nodes that they make one."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from . import splines
from .patch import Patch, along, on_side

SIDES = ("u0", "u1", "v0", "v1")

# Points this close, relative to the surface's diagonal, are one. Files often have only six digits.
TOLERANCE = 1e-5


def qualified(name: str, patch: int, num_patches: int) -> str:
    """The name that an edge of one patch has on the surface."""
    return name if num_patches == 1 else f"{patch}:{name}"


class Edge(NamedTuple):
    """One side, 0 to 3 for u0, u1, v0, v1, of one patch."""

    patch: int
    side: int

    def name(self, num_patches: int) -> str:
        """What users call it: "u0" on a single patch, and "2:u0" on several."""
        return qualified(SIDES[self.side], self.patch, num_patches)

    @property
    def direction(self) -> tuple[int, int]:
        """The patch, and its direction that runs along this edge."""
        return self.patch, along(self.side)


class Seam(NamedTuple):
    """Two edges that coincide point by point; `reversed` if they run against each other."""

    first: Edge
    second: Edge
    reversed: bool


def all_edges(num_patches: int) -> list[Edge]:
    """The four sides of each patch."""
    return [Edge(patch, side) for patch in range(num_patches) for side in range(4)]


def find_poles(patches: Sequence[Patch], tolerance: float) -> list[Edge]:
    """The edges that have collapsed to a point."""
    return [
        edge
        for edge in all_edges(len(patches))
        if np.ptp(on_side(patches[edge.patch].points, edge.side), axis=0).max() <= tolerance
    ]


def find_seams(patches: Sequence[Patch], edges: Sequence[Edge], tolerance: float) -> list[Seam]:
    """All pairs of `edges` that are the same curve with the same parameter, and are trimmed alike."""
    middles = np.array([patches[k].border(side, np.array([0.5]))[0] for k, side in edges])
    seams = []
    for i, first in enumerate(edges):
        for j in np.flatnonzero(np.abs(middles[i + 1 :] - middles[i]).max(axis=1) <= tolerance).tolist():
            candidates = (Seam(first, edges[i + 1 + j], flip) for flip in (False, True))
            seams += [
                seam
                for seam in candidates
                if _mismatch(patches, seam) <= tolerance and _kept_alike(patches, seam)
            ][:1]
    return seams


def _kept_alike(patches: Sequence[Patch], seam: Seam) -> bool:
    """Whether trimming leaves the same stretches of two edges, within 0.1 % of their length."""
    ends = []
    for patch, side in seam[:2]:
        trim = patches[patch].trim
        kept = [c.line.uv[[0, -1], along(side)] for c in trim.curves if c.side == side] if trim else [[0, 1]]
        values, counts = np.unique(np.ravel(kept), return_counts=True)
        ends.append(values[counts == 1])  # where the name changes, the side goes on
    own, other = ends[0], splines.mirrored(ends[1]) if seam.reversed else ends[1]
    return len(own) == len(other) > 0 and abs(own - other).max() < 1e-3


def _mismatch(patches: Sequence[Patch], seam: Seam) -> float:
    """The largest distance between points of two edges at the same parameter."""
    (a, side_a), (b, side_b), flip = seam
    own, other = patches[a].breaks[along(side_a)], patches[b].breaks[along(side_b)]
    breaks = np.union1d(own, splines.mirrored(other) if flip else other)
    t = splines.divided(breaks, 2 * max(*patches[a].degree, *patches[b].degree))
    x, y = patches[a].border_net(side_a, t), patches[b].border_net(side_b, 1 - t if flip else t)
    ratio = x[:, 3] / y[:, 3]
    if np.ptp(ratio) > 1e-3 * ratio.max():  # the same curve, but the two sides' bases would differ
        return np.inf
    return np.abs(x[:, :3] / x[:, 3:] - y[:, :3] / y[:, 3:]).max()


class Family(NamedTuple):
    """Items that are linked to each other, each either like the first one or flipped."""

    flipped: dict
    twisted: bool  # some loop of links flips an item against itself, as on a Möbius strip


def families(items: Sequence, links: Sequence[tuple]) -> Iterator[Family]:
    """Group items by links `(item, other item, flip)`."""
    neighbours: dict = {item: [] for item in items}
    for a, b, flip in links:
        neighbours[a].append((b, flip))
        neighbours[b].append((a, flip))
    seen: set = set()
    for root in items:
        if root in seen:
            continue
        flipped, twisted, queue = {root: False}, False, [root]
        for item in queue:
            for other, flip in neighbours[item]:
                if other not in flipped:
                    flipped[other] = flipped[item] ^ flip
                    queue.append(other)
                twisted |= flipped[other] != flipped[item] ^ flip
        seen.update(flipped)
        yield Family(flipped, twisted)


def direction_families(num_patches: int, seams: Sequence[Seam]) -> list[Family]:
    """The (patch, direction) pairs that must share their knots because seams run along them."""
    directions = [(patch, direction) for patch in range(num_patches) for direction in range(2)]
    return list(families(directions, [(a.direction, b.direction, flip) for a, b, flip in seams]))


def orient(num_patches: int, seams: Sequence[Seam], joints: Sequence[tuple[int, int, bool]]) -> np.ndarray:
    """A sign per patch that makes normals agree wherever just two patches meet.

    Args:
        num_patches: The number of patches.
        seams: The seams.
        joints: For other joints, the two patches and whether their normals disagree.
    """
    branching = {edge for s, t in combinations(seams, 2) for edge in set(s[:2]) & set(t[:2])}
    # Patches agree if their counterclockwise boundaries pass a seam in opposite senses.
    backwards = (True, False, False, True)
    links = [
        (a.patch, b.patch, backwards[a.side] == backwards[b.side] ^ flip)
        for a, b, flip in seams
        if a not in branching
    ]
    signs = np.ones(num_patches, dtype=int)
    for family in families(range(num_patches), [*links, *joints]):
        signs[[patch for patch, flipped in family.flipped.items() if flipped]] = -1
    return signs


def numbered(shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Consecutive numbers for a grid on each patch: patch-major, v fastest."""
    starts = np.cumsum([0] + [nu * nv for nu, nv in shapes])
    return [np.arange(a, b).reshape(shape) for a, b, shape in zip(starts, starts[1:], shapes, strict=False)]


def facing(grids: Sequence[np.ndarray], seam: Seam) -> tuple[np.ndarray, np.ndarray]:
    """The entries of per-patch grids on the two sides of a seam, in matching order."""
    first, second = (on_side(grids[patch], side) for patch, side in seam[:2])
    return first, second[::-1] if seam.reversed else second


def tie(grids: Sequence[Sequence[np.ndarray]], seams: Sequence[Seam], poles: Sequence[Edge]) -> np.ndarray:
    """Label the nodes of a (u nodes, v nodes) grid per patch 0, 1, ..., equally where they coincide."""
    numbers = numbered([(len(u), len(v)) for u, v in grids])
    pairs = [np.zeros((2, 0), dtype=int)]
    for seam in seams:
        own, other = (np.asarray(grids[patch][along(side)]) for patch, side in seam[:2])
        other = splines.mirrored(other) if seam.reversed else other
        if len(own) != len(other) or np.abs(own - other).max() > splines.KNOT_TOLERANCE:
            raise InputError(
                f"The nodes on edges {seam.first.name(len(grids))} and {seam.second.name(len(grids))} do "
                "not match, though these edges are joined. Give both the same nodes, or a number of elements."
            )
        pairs.append(np.array(facing(numbers, seam)))
    for patch, side in poles:
        row = on_side(numbers[patch], side)
        pairs.append(np.array([row, np.full_like(row, row[0])]))
    a, b = np.hstack(pairs)
    lowest = np.arange(numbers[-1].max() + 1)
    while (lowest[a] != lowest[b]).any():
        np.minimum.at(lowest, a, lowest[b])
        np.minimum.at(lowest, b, lowest[a])
    return (np.cumsum(lowest == np.arange(len(lowest))) - 1)[lowest]
