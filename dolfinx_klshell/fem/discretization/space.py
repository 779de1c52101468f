"""The spline space of the displacement, distributed by DOLFINx."""

import functools

from mpi4py import MPI

import numpy as np
from dolfinx import cpp, fem, la, mesh
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly.kernels import point_record
from dolfinx_klshell.fem.discretization import forms, reference
from dolfinx_klshell.geometry import BezierMesh, Surface


class ShellSpace:
    """The NURBS displacement space on a surface. Collective.

    Args:
        comm: The ranks that share the cells; some may get none.
        surface: The reference surface, refined to the analysis mesh with `Surface.refined`.

    Attributes:
        mesh: A DOLFINx mesh of the parameter domain with a cell per Bézier element.
        V: The DOLFINx space of control point displacements on `mesh`. It has a dofmap but no basis that
            DOLFINx could evaluate: `Solution.fields` gives functions for UFL and output.
    """

    def __init__(self, comm: MPI.Intracomm, surface: Surface) -> None:
        if min(min(patch.degree) for patch in surface.patches) < 2:
            raise InputError("A shell needs degree 2 or more in both directions: refine with degree=2.")
        self.comm, self.surface = comm, surface
        self._bezier = bezier = BezierMesh(surface)
        self.mesh = forms.chart_mesh(comm, [patch.breaks for patch in surface.patches])

        count = self.mesh.topology.index_map(2).size_local
        self._elements = np.array(self.mesh.topology.original_cell_index[:count])
        self._cell_of = np.full(bezier.num_cells, -1, np.int32)  # Bézier element -> local cell
        self._cell_of[self._elements] = np.arange(count)
        self._rank_of = np.where(self._cell_of >= 0, comm.rank, 0).astype(np.int32)
        comm.Allreduce(MPI.IN_PLACE, self._rank_of, MPI.MAX)

        self._index_map = self._number_control_points()
        self._dofmap = self._dofs(self._elements).view(np.uint32)
        self.V = forms.space_with_dofmap(self.mesh, self._dofmap, self._index_map, 3)
        self._curved_mesh: mesh.Mesh | None = None
        self._buffers: dict[int, la.Vector] = {}

    def _number_control_points(self) -> cpp.common.IndexMap:
        """Give each control point to the lowest rank that has a cell on it."""
        bezier, rank = self._bezier, self.comm.rank
        owner = np.full(len(bezier.points), self.comm.size, np.int32)
        owner[bezier.connectivity[self._elements]] = rank
        self.comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
        number = np.argsort(np.argsort(owner, kind="stable"))

        # A joint couples a cell to all control points of the cell across it.
        pairs = bezier.joints[:, [0, 2]]
        reached = np.r_[self._elements, pairs[(self._cell_of[pairs] >= 0).any(axis=1)].ravel()]
        used = np.flatnonzero(np.bincount(bezier.connectivity[reached].ravel(), minlength=len(owner)))
        self._owned, ghosts = used[owner[used] == rank], used[owner[used] != rank]
        self._local = np.r_[self._owned, ghosts]
        self._dof_of = np.full(len(owner), -1, np.int32)  # control point -> local block of dofs
        self._dof_of[self._local] = np.arange(len(used))
        return cpp.common.IndexMap(self.comm, len(self._owned), number[ghosts], owner[ghosts], 1201)

    def _dofs(self, elements: np.ndarray) -> np.ndarray:
        return self._dof_of[self._bezier.connectivity[elements]]

    @functools.cached_property
    def _quadrature(self) -> "Quadrature":
        return Quadrature(self)

    def _buffer(self, width: int) -> tuple[la.Vector, np.ndarray]:
        if width not in self._buffers:
            self._buffers[width] = la.vector(self._index_map, width)
        return self._buffers[width], self._buffers[width].array.reshape(-1, width)

    def _with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """Values (owned dofs, ...) as (owned and ghost control points, 3, ...). Collective."""
        shape = (3, *owned.shape[1:])
        if self.comm.size == 1:
            return owned.reshape(-1, *shape)
        vector, array = self._buffer(int(np.prod(shape)))
        array[: len(self._owned)] = owned.reshape(-1, array.shape[1])
        vector.scatter_forward()
        return array.reshape(-1, *shape).copy()

    def _summed(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `_with_ghosts`: ghost values are added to their owners'. Collective."""
        if self.comm.size > 1:
            vector, array = self._buffer(int(np.prod(local.shape[1:])))
            array[:] = local.reshape(array.shape)
            vector.scatter_reverse(la.InsertMode.add)
            local = array[: len(self._owned)].reshape(-1, *local.shape[1:]).copy()
        return local.reshape(-1, *local.shape[2:])

    def _gathered(self, owned: np.ndarray) -> np.ndarray:
        """The displacement (control points, 3) of the whole net, from the owned dofs. Collective."""
        net = np.zeros_like(self._bezier.points)
        net[self._owned] = owned.reshape(-1, 3)
        return total(self.comm, net)

    def _transferred(self, other: "ShellSpace", u: np.ndarray) -> np.ndarray:
        """The owned dofs of a displacement `u` of another space of this surface. Collective on that one."""
        return self._bezier.transfer(other._bezier, other._gathered(u))[self._owned].ravel()

    def _sampling(self, elements: np.ndarray, basis: np.ndarray) -> sparse.csr_array:
        """The matrix (points, local control points) whose rows are `basis` in this rank's `elements`."""
        starts = np.arange(len(elements) + 1) * basis.shape[1]
        shape = (len(elements), len(self._local))
        return sparse.csr_array((basis.ravel(), self._dofs(elements).ravel(), starts), shape=shape)


class Quadrature:
    """The Gauss points of a space's cells, (p + 1)(q + 1) in each, and their table. Collective.

    Attributes:
        cells: The cells in the table's order. The first `inner` touch no other rank's control point.
        dofmap: Their control points.
        function: The table as a DOLFINx quadrature function.
        points: The same memory as a record per point. Problems on one space share it as scratch.
        displacement: The local control values whose kinematics the table holds.
        packed: The same memory as a row per cell, which is how DOLFINx hands coefficients to a kernel.
    """

    def __init__(self, space: ShellSpace) -> None:
        is_inner = (space._dofmap < len(space._owned)).all(axis=1)
        self.cells, self.inner = np.argsort(~is_inner, kind="stable"), int(is_inner.sum())
        self.dofmap = space._dofmap[self.cells]
        bezier, elements = space._bezier, space._elements[self.cells]
        (u, weights_u), (v, weights_v) = (reference.gauss(p + 1) for p in bezier.degree)
        local = np.stack(np.meshgrid(u, v, indexing="ij"), -1).reshape(-1, 2)
        self.size = len(local)
        self.uv = reference.points_in(bezier, elements, local).reshape(-1, 2)

        record = point_record(self.size)
        width = record.itemsize // 8
        self.function = fem.Function(forms.point_space(space.mesh, self.cells, self.size, width))
        self.packed = self.function.x.array.reshape(-1, self.size * width)
        self.points = self.function.x.array.view(record)
        self.displacement = np.empty(0)
        reference.tabulate(bezier, np.repeat(elements, self.size), self.uv, self.points)
        areas = np.diff(bezier.boxes[elements]).prod(axis=(1, 2))
        self.points["dA"] *= np.outer(areas, np.outer(weights_u, weights_v)).ravel()

        with agreed(space.comm):
            degenerate = ~(self.points["dA"] > 0)
            normals = self.points["frame"][:, 2].reshape(-1, self.size, 3)
            folded = np.einsum("cqi,cqi->cq", normals[:, 1:], normals[:, :-1]).min(axis=1, initial=1) < -0.9
            if (bad := degenerate | np.repeat(folded, self.size)).any():
                raise InputError(
                    f"The surface has no area, or folds over, near (u, v) = {self.uv[bad][0].round(4)}."
                    " Check the order of its control points."
                )

        # The displacement gradient at each cell's middle point measures how large a step is.
        middle = self.points["N"][self.size // 2 :: self.size, 1:3]
        self.gradient = space._sampling(np.repeat(elements, 2), middle.reshape(-1, self.size).copy())
