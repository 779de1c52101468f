"""Difference operators on a material grid, whose squares are integrals over the surface.

Lengths are measured on the surface along the parameter lines, in units of the square root of its area.
So the integrals depend neither on the mesh nor on the units.

On a trimmed surface a stencil exists where material connects its nodes, so none reaches across a hole or a
slit. It keeps the weight of whole elements, which continues the field smoothly beyond the outline.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_klshell.fem.footprint import Footprint
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.geometry.polyline import patch_of


class Differences:
    """The operators for the nodal values y of one grid.

    Args:
        grid: The material grid.
        surface: The surface.
        across_seams: Whether the field is smooth across seams and joints too.

    Attributes:
        footprint: How the grid lies on a trimmed surface; else None.
        area: Each node's share of the surface; exactly zero if it does not touch it.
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
        self.footprint = Footprint(grid, surface) if surface.is_trimmed else None
        kept = np.concatenate(areas) if self.footprint is None else self.footprint.area
        self.area, self._whole = kept / kept.sum(), np.concatenate(areas) / kept.sum()
        self._jumps, self._joint_width, self._joint_area = self._across_joints(grid, surface, across_seams)

        # Each row of a table of lines lists nodes that follow each other on a parameter line.
        self._lines = [table for ids in self._ids for table in (ids, ids.T)]
        self._crossings = []
        for seam in surface.seams if across_seams else []:
            here, there = (self._inward(edge.patch, edge.side) for edge in (seam.first, seam.second))
            if len(here) == len(there):
                self._crossings.append((here, there[::-1] if seam.reversed else there))

    def _across_joints(
        self, grid: MaterialGrid, surface: Surface, is_smooth: bool
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The jumps at points along the joints, the elements' width there, and the area of each point."""
        parts = [(sparse.csr_array((0, grid.size)), np.empty(0), np.empty(0))]
        for joint in surface.joints if is_smooth else []:
            count = 2 * max(
                len(line) for k in (joint.here.patch, patch_of(joint.there)[0]) for line in grid.grids[k]
            )
            s = np.linspace(0, joint.here.length, 2 * int(np.ceil(count * joint.here.length)) + 1)
            length = np.linalg.norm(np.diff(surface.evaluate(joint.here.at(s[::2])), axis=0), axis=1)
            here, there = (
                grid.interpolation(at(s[1::2])) * (self.area > 0) for at in (joint.here.at, joint.across)
            )
            real = np.flatnonzero((here.sum(axis=1) > 0.5) & (there.sum(axis=1) > 0.5))
            here, there = (P.tocsr()[real] / P.sum(axis=1)[real, None] for P in (here, there))
            width = np.sqrt((here + there) @ self._whole / 2)
            parts.append((here - there, width, width * length[real] / np.sqrt(surface.area)))
        jumps, width, area = zip(*parts, strict=True)
        return sparse.csr_array(sparse.vstack(jumps)), np.concatenate(width), np.concatenate(area)

    def _are_linked(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether material leads from each of the nodes a to its neighbour b in the same patch."""
        if self.footprint is None or not len(a):
            return np.ones(len(a), bool)
        return self.footprint.links[a, b]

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
        # With each table go its steps: whether material leads from each node to the next.
        tables = [(table, self._steps(table)) for table in self._lines]
        for here, there in self._crossings:
            inner, outer = self._steps(here), self._steps(there)
            if self._cell_centred:
                table = np.hstack([here[:, : count - 1][:, ::-1], there[:, : count - 1]])
                over = (self.area[here[:, :1]] > 0) & (self.area[there[:, :1]] > 0)
                tables.append((table, np.hstack([inner[:, : count - 2], over, outer[:, : count - 2]])))
            elif count == 3:  # the seam's own nodes stand on both sides
                tables.append((np.hstack([here[:, ::-1], there[:, 1:]]), np.hstack([inner, outer])))

        def column(table: np.ndarray, i: int, span: int) -> np.ndarray:
            return table[:, i : max(table.shape[1] - span + 1, 0) + i].ravel()

        linked = [
            np.concatenate([column(steps, i, count - 1) for _, steps in tables]) for i in range(count - 1)
        ]
        whole = np.all(linked, axis=0)
        return [np.concatenate([column(table, i, count) for table, _ in tables])[whole] for i in range(count)]

    def _steps(self, table: np.ndarray) -> np.ndarray:
        return self._are_linked(table[:, :-1].ravel(), table[:, 1:].ravel()).reshape(table[:, 1:].shape)

    def _operator(self, nodes: Sequence[np.ndarray], factors: Sequence[np.ndarray]) -> sparse.csr_array:
        rows = np.tile(np.arange(len(nodes[0])), len(nodes))
        shape = (len(nodes[0]), len(self.area))
        return sparse.csr_array((np.concatenate(factors), (rows, np.concatenate(nodes))), shape=shape)

    def _share(self, nodes: Sequence[np.ndarray]) -> np.ndarray:
        """The area that each stencil stands for, where a node's is split among the stencils on it."""
        count = np.bincount(np.concatenate(nodes), minlength=len(self.area))
        return np.sum([self._whole[node] / count[node] for node in nodes], axis=0)

    def slopes(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The slope between each pair of neighbours, and the area that it stands for."""
        a, b = self._runs(2)
        length = self._length(a, b)
        slopes = [self._operator([a, b], [-1 / length, 1 / length]), self._jumps / self._joint_width[:, None]]
        return sparse.csr_array(sparse.vstack(slopes)), np.r_[2 * self._share([a, b]), self._joint_area]

    def gradient(self) -> sparse.csr_array:
        """D with ‖D y‖² = ∫ y_s² + y_t²."""
        slopes, area = self.slopes()
        return sparse.csr_array(sparse.diags_array(np.sqrt(area)) @ slopes)

    def curvature(self) -> sparse.csr_array:
        """D with ‖D y‖² = ∫ y_ss² + 2 y_st² + y_tt²."""
        a, b, c = self._runs(3)
        left, right = self._length(a, b), self._length(b, c)
        area = self._whole.copy()
        for here, there in [] if self._cell_centred else self._crossings:
            area[here[:, 0]] += self._whole[there[:, 0]]
        weight = 2 * np.sqrt(area[b]) / (left + right)
        bends = self._operator([a, b, c], [weight / left, -weight / left - weight / right, weight / right])

        cuts = [(s, t) for s in (slice(-1), slice(1, None)) for t in (slice(-1), slice(1, None))]
        a, b, c, d = (np.concatenate([ids[cut].ravel() for ids in self._ids]) for cut in cuts)
        whole = np.all([self._are_linked(*pair) for pair in [(a, b), (a, c), (b, d), (c, d)]], axis=0)
        a, b, c, d = corners = [nodes[whole] for nodes in (a, b, c, d)]
        sides = (self._length(a, b) + self._length(c, d)) * (self._length(a, c) + self._length(b, d)) / 4
        weight = np.sqrt(2 * self._share(corners)) / sides
        twists = self._operator(corners, [weight, -weight, -weight, weight])
        jumps = self._jumps * (np.sqrt(self._joint_area) / self._joint_width**2)[:, None]
        return sparse.csr_array(sparse.vstack([bends, twists, jumps]))
