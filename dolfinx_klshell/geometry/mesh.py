"""A surface as a list of Bézier elements, so that the analysis need not know about patches."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._errors import InputError
from .._jit import compiled, inline
from .._lanes import scratch
from . import splines, topology
from .cells import Cells, as_chart, pairs
from .cubature import cell_rules
from .cutting import Pieces, split_functions
from .extension import Extension, extend, least_squares
from .patch import Patch, on_side
from .surface import ROWS, Surface


class BezierMesh:
    """The elements of a surface, with control points merged across seams and poles.

    Cells are ordered by patch, then u, then v, and so are the functions within a cell. On a trimmed surface
    they are the `pieces` of elements, and control points that touch none are left out. A piece that needs
    more integration points than a cell has comes again, as a further cell at the end.

    Args:
        surface: The surface. If its degree is 1 or its knots differ across seams, it is refined so far.

    Attributes:
        surface: The surface.
        degree: The degrees (p, q).
        num_cells: The number of cells.
        boxes: The cells in chart coordinates, indexed [cell, direction, low or high].
        cell_patch: The patch of each cell.
        points: The control points, (n, 3).
        connectivity: Each cell's control points, (cells, (p + 1)(q + 1)). At a pole they repeat.
        greville: Chart coordinates for each control point, (n, 2).
        parent: The element of the untrimmed grid that each cell lies in.
        cut_cells: The cells that trimming has cut.
    """

    def __init__(self, surface: Surface) -> None:
        self.surface = surface = surface.conforming()
        patches = surface.patches
        self.degree = patches[0].degree
        self._cells = Cells([patch.breaks for patch in patches])
        self.boxes, self.cell_patch = self._cells.boxes, self._cells.patch
        self.num_cells = len(self.boxes)

        grids = [[splines.greville(knots) for knots in patch.knots] for patch in patches]
        labels = surface.tied_nodes(grids).astype(np.int32)
        self._ids = [labels[n] for n in topology.numbered([patch.weights.shape for patch in patches])]
        self._first = np.unique(labels, return_index=True)[1]
        self.points = np.concatenate([patch.points.reshape(-1, 3) for patch in patches])[self._first]
        self.greville = np.concatenate([pairs(u + 2 * k, v) for k, (u, v) in enumerate(grids)])[self._first]

        connectivity, weights, rows = [], [], []
        operators: tuple[list, list] = ([], [])
        for patch, ids in zip(patches, self._ids, strict=True):
            (iu, Cu), (iv, Cv) = map(splines.extraction, patch.knots, patch.breaks)
            local = iu[:, None, :, None], iv[None, :, None, :]
            connectivity.append(ids[local].reshape(len(iu) * len(iv), -1))
            weights.append(patch.weights[local].reshape(len(iu) * len(iv), -1))
            rows.append(pairs(np.arange(len(iu)) + len(operators[0]), np.arange(len(iv)) + len(operators[1])))
            operators[0].extend(Cu)
            operators[1].extend(Cv)
        self.connectivity = np.concatenate(connectivity)
        self._extraction = *map(np.array, operators), np.concatenate(rows), np.concatenate(weights)
        self.parent, self.cut_cells = np.arange(self.num_cells), np.empty(0, int)
        self._origin = np.arange(len(self.points))  # which control point of the whole nets each one is
        if surface.is_trimmed:
            self._trim()

    def _trim(self) -> None:
        """Replace the elements by their pieces."""
        pieces = self.pieces
        self._smooth = pieces.faces(self._between(smooth=True))[0][:, [0, 2]]
        neighbours = np.vstack([self._smooth, self.joints[:, [0, 2]]])
        connectivity, origin = split_functions(self.connectivity[pieces.parent], neighbours)
        self.points, self.greville, self._origin = self.points[origin], self.greville[origin], origin

        uv, weights, owner = cell_rules(pieces.shapes[pieces.cut], self.degree)
        is_further = np.diff(owner, prepend=-1) == 0
        piece = np.r_[np.arange(len(pieces.parent)), pieces.cut[owner[is_further]]]
        self.cut_cells = np.r_[pieces.cut, len(pieces.parent) : len(piece)]
        self._cut_rule = tuple(
            np.concatenate([part[~is_further], part[is_further]]) for part in (uv, weights)
        )

        self.parent, self.connectivity, self.num_cells = pieces.parent[piece], connectivity[piece], len(piece)
        self.boxes, self.cell_patch = self.boxes[self.parent], self.cell_patch[self.parent]
        Cu, Cv, rows, weights = self._extraction
        self._extraction = Cu, Cv, rows[self.parent], weights[self.parent]

    @cached_property
    def pieces(self) -> Pieces:
        """What trimming leaves of the elements. They are the first cells."""
        return self.surface.pieces(self._cells)

    @cached_property
    def extension(self) -> Extension:
        """What holds the basis functions of which trimming leaves a sliver."""
        return extend(self, self._smooth)

    @cached_property
    def influence(self) -> np.ndarray:
        """How much each control point moves the surface: 1, or less if trimming has cut its function."""
        if not self.surface.is_trimmed:
            return np.ones(len(self.points))
        cells, size = np.arange(self.num_cells), self.connectivity.shape[1]
        values = self.basis(np.repeat(cells, size), self.rule(cells)[0].reshape(-1, 2), 0)
        peak = np.zeros(len(self.points))
        np.maximum.at(peak, self.connectivity, values.reshape(-1, size, size).max(axis=1))
        return np.minimum(peak / np.quantile(peak, 0.75), 1.0)

    def grid_lines(self, patch: int) -> tuple[np.ndarray, np.ndarray]:
        """The borders of a patch's elements in the chart, along u and v."""
        u, v = self.surface.patches[patch].breaks
        return u + 2 * patch, v

    def locate(self, uv: ArrayLike) -> np.ndarray:
        """The cell of each point in chart coordinates, or the nearest."""
        return (self.pieces if self.surface.is_trimmed else self._cells).locate(as_chart(uv))

    def gauss_rule(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `rule`, for the cells' whole boxes."""
        x, w = zip(*(splines.gauss(p + 1) for p in self.degree), strict=True)
        low, size = self.boxes[cells, None, :, 0], np.diff(self.boxes[cells])[:, None, :, 0]
        return low + size * pairs(*x), size.prod(axis=2) * pairs(*w).prod(axis=1)

    def rule(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Integration points (cells, (p + 1)(q + 1), 2), and the area in the chart that each stands for."""
        uv, weights = self.gauss_rule(cells)
        if (is_cut := np.isin(cells, self.cut_cells)).any():
            rows = np.searchsorted(self.cut_cells, cells[is_cut])
            uv[is_cut], weights[is_cut] = (part[rows] for part in self._cut_rule)
        return uv, weights

    def basis(self, cells: ArrayLike, uv: ArrayLike, order: int = 2) -> np.ndarray:
        """The rational basis of `cells[i]` at `uv[i]`, which may lie on the cell's border.

        Returns:
            Shape (n, 1 or 3 or 6, (p + 1)(q + 1)), with rows R, R_u, R_v, R_uu, R_vv, R_uv.
        """
        uv, cells = as_chart(uv), np.array(cells, dtype=np.int64, ndmin=1)
        if cells.shape != (len(uv),) or ((cells < 0) | (cells >= self.num_cells)).any():
            raise InputError(f"Give one cell from 0 to {self.num_cells - 1} for each point.")
        result = np.empty((len(uv), ROWS[order], self.connectivity.shape[1]))
        _basis(*self._extraction, self.boxes, cells, uv, order, result)
        return result

    def evaluate(self, values: np.ndarray, uv: np.ndarray) -> np.ndarray:
        """The field with the control `values` (points, k) at chart coordinates (n, 2), as (n, k)."""
        cells = self.locate(uv)
        return (self.basis(cells, uv, 0) @ values[self.connectivity[cells]])[:, 0]

    def displaced(self, values: np.ndarray) -> Surface:
        """The surface that is moved by the control `values` (points, 3).

        Control points that trimming has left out stay, and those that a slit has doubled take the mean.
        """
        moves = np.zeros((len(self._first), 3))
        np.add.at(moves, self._origin, values / np.bincount(self._origin)[self._origin, None])
        return self.surface.moved(
            [
                Patch(patch.knots, patch.points + moves[ids], patch.weights, patch.trim)
                for patch, ids in zip(self.surface.patches, self._ids, strict=True)
            ]
        )

    def sampling(self, cells: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
        """The matrix (n, control points) whose rows are `rows` of the basis in `cells`."""
        starts = np.arange(len(cells) + 1) * self.connectivity.shape[1]
        entries = rows.ravel(), self.connectivity[cells].ravel(), starts
        return sparse.csr_array(entries, shape=(len(cells), len(self.points)))

    def net(self, patch: int) -> np.ndarray:
        """The control points (nu, nv) of a patch that is not trimmed."""
        return np.searchsorted(self._origin, self._ids[patch])

    def edge(self, name: str) -> tuple[np.ndarray, int]:
        """The cells along a patch's side, and their side that lies on it: 0 to 3 for u0, u1, v0, v1."""
        patch, side = self.surface.edge(name)
        cells = on_side(self._cells.numbers[patch], side).copy()
        return np.unique(self.pieces.on_side(cells, side)) if self.surface.is_trimmed else cells, side

    def edge_points(self, name: str) -> np.ndarray:
        """The control points along a patch's side, in order and each once."""
        cells, side = self.edge(name)
        local = on_side(np.arange(self.connectivity.shape[1]).reshape(self.degree[0] + 1, -1), side)
        ids = self.connectivity[cells][:, local].ravel()
        return ids[np.sort(np.unique(ids, return_index=True)[1])]

    @property
    def joints(self) -> np.ndarray:
        """Element edges where the basis is only C0: rows of cell, side, other cell, its side, reversed."""
        return self._joints[0]

    @property
    def joint_ranges(self) -> np.ndarray:
        """The part (joints, 2) of [0, 1] that trimming leaves of each one's first side."""
        return self._joints[1]

    @cached_property
    def _joints(self) -> tuple[np.ndarray, np.ndarray]:
        table = self._between(smooth=False)
        return (
            self.pieces.faces(table)
            if self.surface.is_trimmed
            else (table, np.tile([0.0, 1], (len(table), 1)))
        )

    def _between(self, smooth: bool) -> np.ndarray:
        """As `joints` for the untrimmed grid; or its other inner edges, where the basis is `smooth`."""
        found = []
        for seam in [] if smooth else self.surface.seams:
            cells, others = topology.facing(self._cells.numbers, seam)
            found.append((cells, seam.first.side, others, seam.second.side, seam.reversed))
        for patch, numbers in zip(self.surface.patches, self._cells.numbers, strict=True):
            for d, rows in enumerate([numbers, numbers.T]):
                repeats = np.unique(patch.knots[d], return_counts=True)[1][1:-1]
                i = np.flatnonzero((repeats < self.degree[d]) == smooth)
                found.append((rows[i].ravel(), 2 * d + 1, rows[i + 1].ravel(), 2 * d, False))
        return np.vstack([np.column_stack(np.broadcast_arrays(*f)) for f in found])

    def transfer(self, other: "BezierMesh", values: ArrayLike) -> np.ndarray:
        """The control values here of a field with `values`, (n, ...), on another mesh of this surface.

        The field is interpolated at the Greville points, which is exact if this mesh refines the other. On
        a trimmed surface, where these may lie in a hole, it is fitted at the integration points.
        """
        values, parts = np.asarray(values, dtype=float), []
        columns = values.reshape(len(other.points), -1)
        if self.surface.is_trimmed:
            return self._projected(other, columns).reshape(len(self.points), *values.shape[1:])
        for old, ids, new in zip(other.surface.patches, other._ids, self.surface.patches, strict=True):
            net = splines.converted_net(old.knots, columns[ids] * old.weights[..., None], new.knots)
            parts.append((net / new.weights[..., None]).reshape(new.weights.size, -1))
        return np.concatenate(parts)[self._first].reshape(len(self.points), *values.shape[1:])

    def _projected(self, other: "BezierMesh", values: np.ndarray) -> np.ndarray:
        """Interpolate in whole cells and average (Bézier projection); then fit the rest in the cut cells."""
        ids, cut, size = self.connectivity, self.cut_cells, self.connectivity.shape[1]
        cells = np.arange(self.num_cells)
        uv, weights = self.rule(cells)
        N = self.basis(np.repeat(cells, size), uv.reshape(-1, 2), 0).reshape(-1, size, size)
        samples = other.evaluate(values, uv.reshape(-1, 2)).reshape(len(cells), size, -1)

        whole, sums = np.delete(cells, cut), np.zeros((len(self.points), values.shape[1] + 1))
        local = np.pad(np.linalg.solve(N[whole], samples[whole]), [(0, 0), (0, 0), (0, 1)], constant_values=1)
        np.add.at(sums, ids[whole], N[whole].sum(axis=1)[..., None] * local)
        known = sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan)

        root = np.sqrt(weights[cut] / np.diff(self.boxes[cut]).prod(axis=1))[..., None]
        A = self.sampling(np.repeat(cut, size), root * N[cut])
        return least_squares(self, A, (root * samples[cut]).reshape(-1, values.shape[1]), known)


@inline
def _splines(
    C: np.ndarray, row: int, t: float, length: float, order: int, B: np.ndarray, N: np.ndarray
) -> None:
    """Fill N[k] with the k-th derivatives of an element's B-splines at t in [0, 1]. B is scratch."""
    p = C.shape[1] - 1
    for k in range(order + 1):
        # Bernstein polynomials: raise the degree p - k times, then differentiate k times.
        B[0] = 1.0
        for n in range(1, p + 1):
            left, right = (t, 1 - t) if n <= p - k else (n / length, -n / length)
            B[n] = left * B[n - 1]
            for b in range(n - 1, 0, -1):
                B[b] = left * B[b - 1] + right * B[b]
            B[0] *= right
        for a in range(p + 1):
            total = 0.0
            for b in range(p + 1):
                total += C[row, a, b] * B[b]
            N[k, a] = total


@compiled(
    "void(f8[:, :, ::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], f8[:, ::1], i8,"
    " f8[:, :, ::1])"
)
def _basis(
    Cu: np.ndarray,
    Cv: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    boxes: np.ndarray,
    cells: np.ndarray,
    uv: np.ndarray,
    order: int,
    R: np.ndarray,
) -> None:
    nu, nv = Cu.shape[1], Cv.shape[1]
    B, W = scratch((max(nu, nv),), np.float64), scratch((6,), np.float64)
    Nu, Nv = scratch((3, nu), np.float64), scratch((3, nv), np.float64)
    in_u, in_v = (0, 1, 0, 2, 0, 1), (0, 0, 1, 0, 2, 1)  # how often each row is differentiated
    for n, cell in enumerate(cells):
        hu, hv = boxes[cell, 0, 1] - boxes[cell, 0, 0], boxes[cell, 1, 1] - boxes[cell, 1, 0]
        _splines(Cu, rows[cell, 0], (uv[n, 0] - boxes[cell, 0, 0]) / hu, hu, order, B, Nu)
        _splines(Cv, rows[cell, 1], (uv[n, 1] - boxes[cell, 1, 0]) / hv, hv, order, B, Nv)
        for row in range(R.shape[1]):
            total = 0.0
            for i in range(nu):
                for j in range(nv):
                    term = weights[cell, i * nv + j] * Nu[in_u[row], i] * Nv[in_v[row], j]
                    R[n, row, i * nv + j] = term
                    total += term
            W[row] = total
        scale = 1 / W[0]
        for a in range(nu * nv):  # the quotient rule
            R[n, 0, a] *= scale
            if order > 0:
                R[n, 1, a] = (R[n, 1, a] - W[1] * R[n, 0, a]) * scale
                R[n, 2, a] = (R[n, 2, a] - W[2] * R[n, 0, a]) * scale
            if order > 1:
                R[n, 3, a] = (R[n, 3, a] - 2 * W[1] * R[n, 1, a] - W[3] * R[n, 0, a]) * scale
                R[n, 4, a] = (R[n, 4, a] - 2 * W[2] * R[n, 2, a] - W[4] * R[n, 0, a]) * scale
                R[n, 5, a] = (R[n, 5, a] - W[1] * R[n, 2, a] - W[2] * R[n, 1, a] - W[5] * R[n, 0, a]) * scale
