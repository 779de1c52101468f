"""The cells of a grid as trimming leaves them: their pieces, and how these adjoin.

Everything here is in chart coordinates, and independent of where the surface lies in space.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from .cells import Cells, pairs
from .cloud import components
from .cubature import triangle_rule, triangulated
from .splines import gauss

_NOTHING = 1e-9  # of a cell's area or side: on less, rounding spoils the integration


class Pieces:
    """The connected parts of a region within each cell. A slit leaves a cell two, and a hole may leave none.

    Args:
        cells: The grid.
        regions: For each patch what is kept of it, as a shapely geometry in the chart; or None for all.

    Attributes:
        parent: The cell of each piece, in rising order.
        boxes: That cell's box.
        shapes: Each piece's polygon, or None if it is the whole cell.
        cut: The pieces that have one.
        fraction: Each piece's share of its cell's area.
    """

    def __init__(self, cells: Cells, regions: Sequence[Any]) -> None:
        self._cells, size = cells, np.diff(cells.boxes).prod(axis=(1, 2))
        kept, parents, shapes = np.ones(len(size), bool), [], []
        for numbers, region in zip(cells.numbers, regions, strict=True):
            if region is not None:
                own, outline = numbers.ravel(), region.boundary
                shapely.prepare([region, outline])
                kept[own] = shapely.contains_xy(region, *cells.boxes[own].mean(axis=2).T)
                boxes = _polygons(cells.boxes[own])
                crossed = np.flatnonzero(shapely.intersects(outline, boxes))
                kept[own[crossed]] = False
                parts, index = polygons_within(boxes[crossed], region)
                parents.append(own[crossed[index]])
                shapes.append(parts)
        parent = np.concatenate([np.flatnonzero(kept), *parents])
        shape = np.concatenate([np.full(kept.sum(), None), *shapes])
        fraction = np.nan_to_num(shapely.area(shape) / size[parent], nan=1.0)
        shape[fraction > 1 - _NOTHING] = None

        order = np.argsort(parent, kind="stable")
        self.parent, self.shapes, self.fraction = parent[order], shape[order], fraction[order]
        self.boxes, self.cut = cells.boxes[self.parent], np.flatnonzero(~shapely.is_missing(self.shapes))

    def locate(self, uv: np.ndarray) -> np.ndarray:
        """The piece that holds each point, or else the nearest."""
        cell = self._cells.locate(uv)
        piece = np.searchsorted(self.parent, cell).clip(max=len(self.parent) - 1)
        lost = self.parent[piece] != cell
        check = np.flatnonzero(~lost & ~shapely.is_missing(self.shapes[piece]))
        shapely.prepare(self.shapes)
        lost[check] = ~shapely.intersects_xy(self.shapes[piece[check]], *uv[check].T)
        check = check[lost[check]]  # rounding puts half of an edge's points outside
        lost[check] = ~shapely.dwithin(self.shapes[piece[check]], shapely.points(uv[check]), 1e-14)
        if lost.any():
            found, nearest = self._tree.query_nearest(shapely.points(uv[lost]), all_matches=False)
            piece[np.flatnonzero(lost)[found]] = nearest
        return piece

    @cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(self.polygons(np.arange(len(self.parent))))

    def polygons(self, pieces: np.ndarray) -> np.ndarray:
        """The shapely polygons of some pieces, whole or cut."""
        shapes = self.shapes[pieces]
        whole = shapely.is_missing(shapes)
        shapes[whole] = _polygons(self.boxes[pieces[whole]])
        return shapes

    def faces(self, between: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where material passes from piece to piece.

        Args:
            between: Sides that cells share, as rows of cell, side, other cell, its side, reversed.

        Returns:
            The same rows for pieces, and the range (n, 2) within [0, 1] of the first side that they share.
        """
        piece, side, ranges = self._sides
        key = 4 * self.parent[piece] + side
        row, a = _matches(4 * between[:, 0] + between[:, 1], key)
        pair, b = _matches(4 * between[row, 2] + between[row, 3], key)
        row, a = row[pair], a[pair]
        other = np.where(between[row, 4:], 1 - ranges[b, ::-1], ranges[b])
        shared = np.column_stack([np.maximum(ranges[a], other)[:, 0], np.minimum(ranges[a], other)[:, 1]])
        real = shared[:, 1] - shared[:, 0] > _NOTHING
        return np.column_stack([piece[a], side[a], piece[b], side[b], between[row, 4]])[real], shared[real]

    def on_side(self, cells: np.ndarray, side: int) -> np.ndarray:
        """The pieces that reach one side of some cells."""
        piece, sides, ranges = self._sides
        found = (sides == side) & np.isin(self.parent[piece], cells) & (np.diff(ranges)[:, 0] > _NOTHING)
        return piece[found]

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stretch of a piece's border that lies on a side of its cell: piece, side and range."""
        uv, ring = shapely.get_coordinates(
            shapely.get_exterior_ring(self.shapes[self.cut]), return_index=True
        )
        boxes = self.boxes[self.cut[ring]]
        on = abs(uv[:, :, None] - boxes).reshape(-1, 4) < 1e-14 * (1 + uv[:, :1])
        i, side = np.nonzero(on[1:] & on[:-1] & (ring[1:] == ring[:-1])[:, None])
        local = (uv - boxes[..., 0]) / (boxes[..., 1] - boxes[..., 0])
        ranges = np.sort([local[i, 1 - side // 2], local[i + 1, 1 - side // 2]], axis=0).T
        whole = np.flatnonzero(shapely.is_missing(self.shapes))
        return (
            np.r_[np.repeat(whole, 4), self.cut[ring[i]]],
            np.r_[np.tile(np.arange(4), len(whole)), side],
            np.vstack([np.tile([0.0, 1.0], (4 * len(whole), 1)), ranges]),
        )

    def rule(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, weights and the piece of each point, with `count`² points in each cell or triangle."""
        whole = np.flatnonzero(shapely.is_missing(self.shapes))
        x, w = gauss(count)
        low, size = self.boxes[whole, None, :, 0], np.diff(self.boxes[whole])[:, None, :, 0]
        uv, weights, owner = triangle_rule(self.shapes[self.cut], count)
        return (
            np.vstack([(low + size * pairs(x, x)).reshape(-1, 2), uv]),
            np.r_[(size.prod(axis=2) * pairs(w, w).prod(axis=1)).ravel(), weights],
            np.r_[np.repeat(whole, count**2), self.cut[owner]],
        )

    def triangles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A triangulation: its vertices (n, 2), its counterclockwise triangles (m, 3), and their pieces."""
        whole = np.flatnonzero(shapely.is_missing(self.shapes))
        halves = self.boxes[whole][:, [0, 1], [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]]]
        corners, owner = triangulated(self.shapes[self.cut])
        corners = np.vstack([halves.reshape(-1, 3, 2), corners]).reshape(-1, 2)
        _, first, index = np.unique(corners.round(12) @ [1, 1j], return_index=True, return_inverse=True)
        triangles = index.reshape(-1, 3)
        real = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        used, triangles = np.unique(triangles[real], return_inverse=True)
        return corners[first[used]], triangles, np.r_[np.repeat(whole, 2), self.cut[owner]][real]


def polygons_within(shapes: np.ndarray, region: Any) -> tuple[np.ndarray, np.ndarray]:
    """The connected parts of some polygons that lie in a region, and the polygon of each."""
    shapely.prepare(region)
    near = np.flatnonzero(shapely.intersects(region, shapes))
    parts, index = shapely.get_parts(shapely.intersection(region, shapes[near]), return_index=True)
    real = shapely.area(parts) > _NOTHING * shapely.area(shapes[near[index]])
    return parts[real], near[index[real]]


def split_functions(connectivity: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a basis function a control point of its own on each connected part of its support.

    A function that is wider than a slit would otherwise carry force across it.

    Args:
        connectivity: The control points of each piece.
        neighbours: The pairs (n, 2) of pieces that adjoin.

    Returns:
        The pieces' new control points, and the old one that each of these is a copy of.
    """
    # A node is a function on a piece. At a pole, a piece has one function several times.
    total = int(connectivity.max()) + 1
    keys, node = np.unique(np.arange(len(connectivity))[:, None] * total + connectivity, return_inverse=True)
    wanted = neighbours[:, 1:] * total + connectivity[neighbours[:, 0]]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    shared = keys[found] == wanted
    part = components(len(keys), np.column_stack([node[neighbours[:, 0]][shared], found[shared]]))
    count = int(part.max()) + 1
    copies, number = np.unique(keys % total * count + part, return_inverse=True)
    return number[node].astype(np.int32), copies // count


def _matches(wanted: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs i, j with wanted[i] = keys[j]."""
    order = np.argsort(keys, kind="stable")
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    i = np.repeat(np.arange(len(wanted)), last - first)
    return i, order[np.arange(len(i)) + (last - np.cumsum(last - first))[i]]


def _polygons(boxes: np.ndarray) -> np.ndarray:
    return shapely.box(boxes[:, 0, 0], boxes[:, 1, 0], boxes[:, 0, 1], boxes[:, 1, 1])
