"""From the derivatives of element forces by a field at some points, to those by its nodal values."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import cpp, fem
from petsc4py import PETSc
from scipy import sparse

from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.material import Field, MaterialGrid


class _Plan(NamedTuple):
    interpolation: np.ndarray  # (cells, points, the few nodes of a cell)
    integral: forms.Integral
    matrix: PETSc.Mat


class ChainRule:
    """S = Σ G P over some cells, for a cell's derivatives G and the field's interpolation P. Collective.

    Args:
        comm: The shell's ranks.
        rows: The space of the forces.
        cells: The cells.
        uv: Their points, (cells, points, 2).
    """

    def __init__(
        self, comm: MPI.Intracomm, rows: fem.FunctionSpace, cells: np.ndarray, uv: np.ndarray
    ) -> None:
        self._comm, self._rows, self._cells, self._uv = comm, rows, cells, uv
        self._plans: dict[MaterialGrid | None, _Plan] = {}

    def product(self, field: Field, G: np.ndarray) -> sparse.csr_array:
        """S as (owned dofs, all nodes), for G with a row (dofs × points) for each cell."""
        if field.grid not in self._plans:
            self._plans[field.grid] = self._plan(field)
        P, integral, S = self._plans[field.grid]
        count, points, nodes = P.shape
        dofs = G.shape[1] // points
        S.zeroEntries()
        integral.add_to(S, (G.reshape(count, dofs, points) @ P).reshape(count, dofs * nodes), [dofs * nodes])
        S.assemble()
        starts, columns, values = S.getValuesCSR()
        return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(field.values)))

    def _plan(self, field: Field) -> _Plan:
        (count, points, _), size, comm = self._uv.shape, len(field.values), self._comm
        whole = field.interpolation(self._uv.reshape(-1, 2)).tocoo()
        cell, point = np.divmod(whole.row.astype(np.int64), points)
        pairs, pair = np.unique(cell * size + whole.col, return_inverse=True)
        firsts = np.searchsorted(pairs, np.arange(count) * size)
        slot = pair - firsts[cell]
        P = np.zeros((count, points, comm.allreduce(slot.max(initial=0) + 1, MPI.MAX)))
        P[cell, point, slot] = whole.data

        domain = self._rows.mesh
        nodes = np.zeros((domain.topology.index_map(2).size_local, P.shape[2]), np.int32)
        nodes[self._cells] = pairs[firsts, None] % size  # a cell with fewer nodes repeats its first
        nodes[self._cells[cell], slot] = whole.col
        # The first rank owns all nodes and the others have them as ghosts, so all number them alike.
        ghosts = np.arange(size if comm.rank else 0)
        index_map = cpp.common.IndexMap(
            comm, size - len(ghosts), ghosts, np.zeros(len(ghosts), np.int32), 1202
        )
        spaces = [self._rows, forms.space_with_dofmap(domain, nodes, index_map, 1)]
        integral = forms.Integral(spaces, kernels.copy_kernel(), self._cells)
        return _Plan(P, integral, forms.create_matrix(comm, [integral], "aij"))
