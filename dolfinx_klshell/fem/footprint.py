"""How a material mesh lies on a trimmed surface."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.geometry.cells import Cells
from dolfinx_klshell.geometry.cutting import split_functions

# Of a node's share of the grid. A node that sees less of the surface is not told by any data.
_FRINGE = 0.02


class Footprint:
    """Which nodes of a material grid touch the surface, and which of them the material connects.

    A node belongs to one side of a slit: the side on which its shape function has most weight.

    Attributes:
        area: The integral of each node's shape function over the surface; zero if it does not touch it.
        corners: The nodes of each connected piece of an element, or −1 for one that belongs elsewhere.
        adjoining: The pairs (n, 2) of pieces that share an edge.
    """

    def __init__(self, grid: MaterialGrid, surface: Surface) -> None:
        self._grid, cells = grid, Cells(grid.grids)
        pieces = surface.pieces(cells)
        self.adjoining = pieces.faces(cells.inner_sides())[0][:, [0, 2]]
        nodes = grid.interpolation(cells.boxes[pieces.parent].mean(axis=2)).indices.reshape(
            len(pieces.parent), -1
        )
        copies, origin = split_functions(nodes, self.adjoining)

        uv, weights, piece = pieces.rule(3)
        shapes = grid.interpolation(uv).data.reshape(len(uv), -1)
        weight = np.bincount(
            copies[piece].ravel(), (shapes * (weights * surface.density(uv))[:, None]).ravel()
        )
        self.area = np.bincount(origin, weight.clip(1e-300), grid.size)
        self._in_chart = np.bincount(nodes[piece].ravel(), (shapes * weights[:, None]).ravel(), grid.size)

        home = np.full(grid.size, -1)
        order = np.argsort(weight, kind="stable")
        home[origin[order]] = order  # the heaviest is written last
        self.corners = np.where(home[nodes] == copies, nodes, -1)

    @cached_property
    def links(self) -> sparse.csr_array:
        """The symmetric matrix that is true for neighbouring nodes with material between them."""
        if self._grid.piecewise_constant:
            pairs = self.corners[self.adjoining, 0]
        else:
            pairs = self.corners[:, np.transpose(np.triu_indices(4, 1))].reshape(-1, 2)
        pairs = pairs[(pairs >= 0).all(axis=1)]
        a, b = np.vstack([pairs, pairs[:, ::-1]]).T
        return sparse.csr_array((np.ones(len(a), bool), (a, b)), shape=(self._grid.size,) * 2)

    @cached_property
    def stand_in(self) -> np.ndarray:
        """For each node, the one whose value it should share: itself, unless it is off the surface or nearly.

        Then it is the nearest node that is well on it, and on its own side of any slit.
        """
        from scipy.sparse import csgraph

        grid, cells = self._grid, Cells(self._grid.grids)
        whole = np.diff(cells.boxes).prod(axis=(1, 2)) @ grid.interpolation(cells.boxes.mean(axis=2))
        share = self._in_chart / whole
        # A strip that is much narrower than the elements still needs nodes of its own.
        best_nearby = np.maximum(share, (self.links * share).max(axis=1).toarray())
        own = np.flatnonzero((share > 0) & (share >= _FRINGE * best_nearby))
        a, b = self.links.nonzero()
        graph = sparse.csr_array(
            (np.linalg.norm(grid.nodes[a] - grid.nodes[b], axis=1), (a, b)), self.links.shape
        )
        source = csgraph.dijkstra(graph, indices=own, min_only=True, return_predecessors=True)[2]
        return filled(grid, source, source >= 0)


def filled(grid: MaterialGrid, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Nodal values, of which those that are not known are the nearest known node's."""
    from scipy.spatial import KDTree

    nodes = grid.nodes
    return values[is_known][KDTree(nodes[is_known]).query(nodes)[1]]
