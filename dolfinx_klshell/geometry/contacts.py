"""Find patches that seem meant to be joined but are not, which would be analysed as a crack."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from . import topology
from .patch import Patch
from .tiles import Tiles
from .topology import Edge, Seam

# An opening is a gap if it is this narrow, both against the whole surface and against the patch beside it.
GAP_TO_DIAGONAL = 5e-3
GAP_TO_PATCH = 0.025

_T = (np.arange(64) + 0.5) / 64


def check_contacts(
    patches: Sequence[Patch], curves: Sequence[Edge], seams: Sequence[Seam], diagonal: float
) -> None:
    """Refuse duplicate patches, gaps, and edges that touch a patch other than in a seam.

    Args:
        patches: The patches.
        curves: Their edges, except for poles.
        seams: The joined edges.
        diagonal: The size of the whole.
    """
    n, tolerance = len(patches), topology.TOLERANCE * diagonal
    partners: dict[Edge, set[Edge]] = {edge: set() for edge in curves}
    for a, b, _ in seams:
        partners[a].add(b)
        partners[b].add(a)
        centres = [patches[edge.patch].grid([0.5], [0.5]) for edge in (a, b)]
        if a.patch != b.patch and np.linalg.norm(centres[0] - centres[1]) <= tolerance:
            raise InputError(f"Patches {a.patch} and {b.patch} lie on top of each other. Leave one out.")

    x = np.array([patches[patch].border(side, _T) for patch, side in curves])
    middle = np.array([_midline(patches[patch], side) for patch, side in curves])
    length = np.linalg.norm(np.diff(x, axis=1), axis=2).sum(axis=1, keepdims=True)
    size = np.minimum(length, 2 * np.linalg.norm(x - middle, axis=2))
    limit = np.minimum(GAP_TO_DIAGONAL * diagonal, GAP_TO_PATCH * size)

    for i, edge in enumerate(curves):
        opposite = Edge(edge.patch, edge.side ^ 1)
        if opposite in partners and opposite not in partners[edge]:
            distance = np.linalg.norm(x[i] - patches[edge.patch].border(opposite.side, _T), axis=1)
            _judge(distance, limit[i], tolerance, edge.name(n), f"edge {opposite.name(n)}")

    for k, patch in enumerate(patches):
        low, high = patch.points.min(axis=(0, 1)), patch.points.max(axis=(0, 1))
        in_reach = (np.maximum(low - x, x - high).max(axis=2) <= limit).sum(axis=1) >= 2
        suspects = [
            i
            for i in np.flatnonzero(in_reach).tolist()
            if all(edge.patch != k for edge in partners[curves[i]] | {curves[i]})
        ]
        if not suspects:
            continue
        tiles = Tiles([patch])
        for i in suspects:
            uv, distance = tiles.closest(x[i])
            # An edge may pass over a face more closely than it may pass another edge, as a handle does.
            allowed = limit[i] * np.where(np.abs(uv - 0.5).max(axis=1) > 0.49, 1.0, 0.1)
            # Beside a narrow neighbour, a seam is close to the next patch but one.
            _judge(distance, allowed * (not partners[curves[i]]), tolerance, curves[i].name(n), f"patch {k}")


def _midline(patch: Patch, side: int) -> np.ndarray:
    """The points halfway across the patch from those of a side."""
    return (patch.grid([0.5], _T) if side < 2 else patch.grid(_T, [0.5])).reshape(-1, 3)


def _judge(distance: np.ndarray, limit: np.ndarray, tolerance: float, edge: str, other: str) -> None:
    """Raise if an edge follows something for part of its length. Meeting in a point is fine."""
    near, touching = distance < limit, distance <= np.minimum(tolerance, np.where(limit > 0, limit, np.inf))
    if near.mean() >= 0.25 and touching.sum() < near.sum() / 2:
        raise InputError(
            f"There is a gap of up to {distance[near].max():.3g} between edge {edge} and {other}. Close it "
            f"in the CAD program, to within {tolerance:.1g}. If it is a slit, set join to false."
        )
    if touching.mean() > 0.05:
        raise InputError(
            f"Edge {edge} touches {other}, but the joint does not conform. Patches can be joined only along "
            "whole edges whose parameters run alike. Split them at T-junctions, and match their edges."
        )
