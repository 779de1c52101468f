"""The distribution of cells and control points over the ranks."""

from mpi4py import MPI

import numpy as np
from dolfinx import cpp, la, mesh
from scipy import sparse

from dolfinx_klshell._parallel import total
from dolfinx_klshell.geometry import BezierMesh
from dolfinx_klshell.geometry.segments import curve_points


def _on_curves(bezier: BezierMesh) -> np.ndarray:
    """The cells that springs along curves reach. One may span several ranks, so all hold these few."""
    surface = bezier.surface
    names = [name for name in surface.names if not surface.is_whole_side(name)]
    groups = [curves for curves in (surface.curves(names), surface.joints) if curves]
    cells = [curve_points(bezier, curves).cells.ravel() for curves in groups]
    cells += [bezier.extension.cells] if surface.is_trimmed else []
    return np.concatenate([bezier.cut_cells, *cells])


class Layout:
    """Which rank holds which cell and control point, and how values pass between them. Collective.

    Attributes:
        elements: The Bézier element of each of this rank's cells.
        cell_of: The local cell of each Bézier element, or −1.
        rank_of: The rank of each Bézier element.
        owned: This rank's own control points.
        local: Those, and then its ghosts.
        dof_of: The local block of dofs of each control point, or −1.
        index_map: The distribution of the blocks.
        dofmap: The blocks of each local cell.
        influence: `BezierMesh.influence` for each owned dof. With it, a maximum norm is that on the surface.
    """

    def __init__(self, comm: MPI.Intracomm, bezier: BezierMesh, domain: mesh.Mesh) -> None:
        self.comm, self.bezier, self.mesh = comm, bezier, domain
        count = self.mesh.topology.index_map(2).size_local
        self.elements = np.array(self.mesh.topology.original_cell_index[:count])
        self.cell_of = np.full(bezier.num_cells, -1, np.int32)  # Bézier element -> local cell
        self.cell_of[self.elements] = np.arange(count)
        self.rank_of = np.where(self.cell_of >= 0, comm.rank, 0).astype(np.int32)
        comm.Allreduce(MPI.IN_PLACE, self.rank_of, MPI.MAX)

        self.index_map = self._number_control_points()
        self.dofmap = self.dofs(self.elements).view(np.uint32)
        self.influence = np.repeat(bezier.influence[self.owned], 3)
        self._buffers: dict[int, la.Vector] = {}

    def _number_control_points(self) -> cpp.common.IndexMap:
        """Give each control point to the lowest rank that has a cell on it."""
        bezier, rank = self.bezier, self.comm.rank
        owner = np.full(len(bezier.points), self.comm.size, np.int32)
        pieces = len(bezier.pieces.parent) if bezier.surface.is_trimmed else bezier.num_cells
        owner[bezier.connectivity[self.elements[self.elements < pieces]]] = rank
        self.comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
        number = np.argsort(np.argsort(owner, kind="stable"))

        # A joint couples a cell to all control points of the cell across it.
        pairs = bezier.joints[:, [0, 2]]
        reached = np.r_[self.elements, pairs[(self.cell_of[pairs] >= 0).any(axis=1)].ravel()]
        if self.comm.size > 1:
            reached = np.r_[reached, _on_curves(bezier)]
        used = np.flatnonzero(np.bincount(bezier.connectivity[reached].ravel(), minlength=len(owner)))
        self.owned, ghosts = used[owner[used] == rank], used[owner[used] != rank]
        self.local = np.r_[self.owned, ghosts]
        self.dof_of = np.full(len(owner), -1, np.int32)  # control point -> local block of dofs
        self.dof_of[self.local] = np.arange(len(used))
        return cpp.common.IndexMap(self.comm, len(self.owned), number[ghosts], owner[ghosts], 1201)

    def dofs(self, elements: np.ndarray) -> np.ndarray:
        return self.dof_of[self.bezier.connectivity[elements]]

    def _buffer(self, width: int) -> tuple[la.Vector, np.ndarray]:
        if width not in self._buffers:
            self._buffers[width] = la.vector(self.index_map, width)
        return self._buffers[width], self._buffers[width].array.reshape(-1, width)

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """Values (owned dofs, ...) as (owned and ghost control points, 3, ...). Collective."""
        shape = (3, *owned.shape[1:])
        if self.comm.size == 1:
            return owned.reshape(-1, *shape)
        vector, array = self._buffer(int(np.prod(shape)))
        array[: len(self.owned)] = owned.reshape(-1, array.shape[1])
        vector.scatter_forward()
        return array.reshape(-1, *shape).copy()

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `with_ghosts`: ghost values are added to their owners'. Collective."""
        if self.comm.size > 1:
            vector, array = self._buffer(int(np.prod(local.shape[1:])))
            array[:] = local.reshape(array.shape)
            vector.scatter_reverse(la.InsertMode.add)
            local = array[: len(self.owned)].reshape(-1, *local.shape[1:]).copy()
        return local.reshape(-1, *local.shape[2:])

    def gathered(self, owned: np.ndarray) -> np.ndarray:
        """The displacement (control points, 3) of the whole net, from the owned dofs. Collective."""
        net = np.zeros_like(self.bezier.points)
        net[self.owned] = owned.reshape(-1, 3)
        return total(self.comm, net)

    def transferred(self, other: "Layout", u: np.ndarray) -> np.ndarray:
        """The owned dofs of a displacement `u` of another space of this surface. Collective on that one."""
        return self.bezier.transfer(other.bezier, other.gathered(u))[self.owned].ravel()

    def sampling(self, elements: np.ndarray, basis: np.ndarray) -> sparse.csr_array:
        """The matrix (points, local control points) whose rows are `basis` in this rank's `elements`."""
        starts = np.arange(len(elements) + 1) * basis.shape[1]
        shape = (len(elements), len(self.local))
        return sparse.csr_array((basis.ravel(), self.dofs(elements).ravel(), starts), shape=shape)
