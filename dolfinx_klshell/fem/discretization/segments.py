"""Sites on the segments of a curve, each of which spans several cells, with the multipliers on them."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_klshell.fem.discretization.boundary_points import Sites, padded
from dolfinx_klshell.fem.discretization.layout import Layout
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.geometry.contacts import Joint
from dolfinx_klshell.geometry.polyline import Polyline
from dolfinx_klshell.geometry.segments import CurvePoints, curve_points


class Segments(NamedTuple):
    """Those of this rank. They count as the elements of their sites.

    Attributes:
        cells: A local cell for each, through which DOLFINx assembles it.
        sides: The sites on each side of the curve. All have the same `dofs` and the same tangent in space.
        middles: The middle one of them, where the stiffness is read.
        multipliers: Polynomials φ_i that are orthonormal on each segment, times the sites' weights, as
            (segments, polynomials, points).
        corners: Two more such rows, which pick the segment's first and last point where that is an end or a
            corner of the curve. A Kirchhoff-Love shell has point forces there: without these rows, the
            error of an obliquely cut roof is four to fifteen times as large.
    """

    cells: np.ndarray
    sides: list[Sites]
    middles: list[Sites]
    multipliers: np.ndarray
    corners: np.ndarray


def hosted(layout: Layout, elements: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Share out items that lie at some Bézier elements: yield this rank's, and a cell of its own for each.

    A form has one set of dofs per cell, so a rank with more items than cells takes them in several turns.
    """
    ranks, size = layout.rank_of[elements], layout.comm.size
    room = np.bincount(layout.rank_of, minlength=size).clip(1)
    mine, count = np.flatnonzero(ranks == layout.comm.rank), room[layout.comm.rank]
    for turn in range((-(-np.bincount(ranks, minlength=size) // room)).max()):
        items = mine[turn * count : (turn + 1) * count]
        yield items, np.arange(len(items), dtype=np.int32)


def on_curves(space: ShellSpace, curves: Sequence[Polyline | Joint]) -> list[Segments]:
    """The segments of some edges, or of some joints. The list is equally long on all ranks."""
    # With a multiplier per cell there are as many conditions as the curve has control values.
    # Polynomials up to the degree p − 2 keep the rate of bending; a line is needed to hold a short edge.
    order = max(max(space.bezier.degree) - 1, 2)
    points = curve_points(space.bezier, curves, span=order)
    index, is_real = padded(points.segment)
    middle = np.where(is_real, abs(points.position[index]), np.inf).argmin(axis=1)

    # All control points of a segment, in a row that repeats its first to fill up.
    connectivity, total = space.bezier.connectivity, len(space.bezier.points)
    keys = np.unique(np.arange(len(index))[:, None, None] * total + connectivity[points.cells[:, index]])
    columns = keys[padded(keys // total)[0]] % total

    result = []
    for mine, cells in hosted(space.layout, points.cells[0, index[:, 0]]):
        sides = [_sites(space, points, side, index[mine], columns[mine]) for side in range(len(points.uv))]
        for across in sides[1:]:
            across.direct(sides[0].reference_tangent)
        middles = [_picked(sites, (np.arange(len(mine))[:, None], middle[mine, None])) for sites in sides]
        sides[0].weight *= is_real[mine]
        for sites in middles:
            sites.weight = np.ones_like(sites.weight)
        root = np.sqrt(sides[0].weight)[..., None]
        Q = np.linalg.qr(root * np.polynomial.legendre.legvander(points.position[index[mine]], order - 1)).Q
        is_corner = is_real[mine] & (points.weight[index[mine]] == 0)
        which = points.position[index[mine]][:, None] * [[-1], [1]] > 0
        corners = (is_corner[:, None] & which) * np.linalg.norm(root, axis=1)[..., None]
        result.append(Segments(cells, sides, middles, (root * Q).mT, corners))
    return result


def _sites(
    space: ShellSpace, points: CurvePoints, side: int, index: np.ndarray, columns: np.ndarray
) -> Sites:
    """The points `index` (segments, points), with their basis spread over the control points `columns`."""
    cells = points.cells[side, index]
    single = Sites(space, cells.ravel(), points.uv[side, index].reshape(-1, 1, 2))
    single.follow(space, points.tangent[index].reshape(-1, 1, 2), points.weight[index].reshape(-1, 1))
    sites = _picked(single, (np.arange(index.size).reshape(index.shape), 0))
    is_column = space.bezier.connectivity[cells][..., None] == columns[:, None, None]
    sites.N = sites.N @ (is_column & (np.cumsum(is_column, axis=-1) == 1))
    sites.elements, sites.dofs = cells[:, 0], space.layout.dof_of[columns]
    return sites


def _picked(sites: Sites, index: tuple) -> Sites:
    """A copy with the points at an `index` into (elements, points)."""
    picked = copy.copy(sites)
    for name in ("uv", "N", "frame", "B", "density", "weight", "tangent", "width"):
        setattr(picked, name, getattr(sites, name)[index])
    return picked
