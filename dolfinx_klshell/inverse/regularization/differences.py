"""Difference operators on a material grid, whose squares are integrals over the surface.

Lengths are measured on the surface along the parameter lines, in units of the square root of its area.
So the integrals depend neither on the mesh nor on the units.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.geometry import Surface


class Differences:
    """The operators for the nodal values y of one grid.

    Args:
        grid: The material grid.
        surface: The surface.
        across_seams: Whether the field is smooth across seams too.

    Attributes:
        area: Each node's share of the surface.
    """

    def __init__(self, grid: MaterialGrid, surface: Surface, across_seams: bool) -> None:
        self._x = surface.evaluate(grid.nodes) / np.sqrt(surface.area)
        self._cell_centred = grid.piecewise_constant
        self._ids, areas, start = list[np.ndarray](), [], 0
        for k, (lines, nodes) in enumerate(zip(grid.grids, grid.node_lines, strict=True)):
            self._ids.append(start + np.arange(len(nodes[0]) * len(nodes[1])).reshape(len(nodes[0]), -1))
            start += self._ids[-1].size
            # The part of the patch that is nearer to a node than to its neighbours.
            u, v = lines if self._cell_centred else (np.r_[0, (t[1:] + t[:-1]) / 2, 1] for t in nodes)
            middles = np.meshgrid((u[1:] + u[:-1]) / 2 + 2 * k, (v[1:] + v[:-1]) / 2, indexing="ij")
            a = surface.evaluate(np.stack(middles, -1).reshape(-1, 2), 1)
            areas.append(
                np.linalg.norm(np.cross(a[:, 1], a[:, 2]), axis=1) * np.outer(np.diff(u), np.diff(v)).ravel()
            )
        self.area = np.concatenate(areas) / np.concatenate(areas).sum()

        # Each row of a table of lines lists nodes that follow each other on a parameter line.
        self._lines = [table for ids in self._ids for table in (ids, ids.T)]
        self._crossings = []
        for seam in surface.seams if across_seams else []:
            here, there = (self._inward(edge.patch, edge.side) for edge in (seam.first, seam.second))
            if len(here) == len(there):
                self._crossings.append((here, there[::-1] if seam.reversed else there))

    def _inward(self, patch: int, side: int) -> np.ndarray:
        """The first two nodes of each line that starts on an edge."""
        ids = self._ids[patch].T if side < 2 else self._ids[patch]
        return (ids[:, ::-1] if side % 2 else ids)[:, :2]

    def _length(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        # Nodes that a pole unites have no difference, so any length will do for them.
        length = np.linalg.norm(self._x[a] - self._x[b], axis=1)
        return np.where(length > 1e-7, length, 1.0)

    def _runs(self, count: int) -> list[np.ndarray]:
        """All runs of `count` nodes along a line, as `count` arrays."""
        tables = list(self._lines)
        for here, there in self._crossings:
            if self._cell_centred:
                tables.append(np.hstack([here[:, : count - 1][:, ::-1], there[:, : count - 1]]))
            elif count == 3:  # the seam's own nodes stand on both sides
                tables.append(np.hstack([here[:, ::-1], there[:, 1:]]))
        return [
            np.concatenate([table[:, i : max(table.shape[1] - count + 1, 0) + i].ravel() for table in tables])
            for i in range(count)
        ]

    def _operator(self, nodes: Sequence[np.ndarray], factors: Sequence[np.ndarray]) -> sparse.csr_array:
        rows = np.tile(np.arange(len(nodes[0])), len(nodes))
        shape = (len(nodes[0]), len(self.area))
        return sparse.csr_array((np.concatenate(factors), (rows, np.concatenate(nodes))), shape=shape)

    def _share(self, nodes: Sequence[np.ndarray]) -> np.ndarray:
        """The area that each stencil stands for, where a node's is split among the stencils on it."""
        count = np.bincount(np.concatenate(nodes), minlength=len(self.area))
        return np.sum([self.area[node] / count[node] for node in nodes], axis=0)

    def slopes(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The slope between each pair of neighbours, and the area that it stands for."""
        a, b = self._runs(2)
        length = self._length(a, b)
        return self._operator([a, b], [-1 / length, 1 / length]), 2 * self._share([a, b])

    def gradient(self) -> sparse.csr_array:
        """D with ‖D y‖² = ∫ y_s² + y_t²."""
        slopes, area = self.slopes()
        return sparse.csr_array(sparse.diags_array(np.sqrt(area)) @ slopes)

    def curvature(self) -> sparse.csr_array:
        """D with ‖D y‖² = ∫ y_ss² + 2 y_st² + y_tt²."""
        a, b, c = self._runs(3)
        left, right = self._length(a, b), self._length(b, c)
        area = self.area.copy()
        for here, there in [] if self._cell_centred else self._crossings:
            area[here[:, 0]] += self.area[there[:, 0]]
        weight = 2 * np.sqrt(area[b]) / (left + right)
        bends = self._operator([a, b, c], [weight / left, -weight / left - weight / right, weight / right])

        cuts = [(s, t) for s in (slice(-1), slice(1, None)) for t in (slice(-1), slice(1, None))]
        a, b, c, d = corners = [np.concatenate([ids[cut].ravel() for ids in self._ids]) for cut in cuts]
        sides = (self._length(a, b) + self._length(c, d)) * (self._length(a, c) + self._length(b, d)) / 4
        weight = np.sqrt(2 * self._share(corners)) / sides
        return sparse.csr_array(
            sparse.vstack([bends, self._operator(corners, [weight, -weight, -weight, weight])])
        )
