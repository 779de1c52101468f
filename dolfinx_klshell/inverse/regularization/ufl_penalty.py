"""A user's UFL functional as a penalty."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.least_squares.variables import Design


class FormPenalty:
    """A user's UFL functional of unknown `Function`s. Construction and all methods are collective."""

    def __init__(self, functional: ufl.Form, design: Design) -> None:
        if not isinstance(functional, ufl.Form) or functional.arguments():
            raise InputError("A penalty is a UFL functional, such as inner(grad(mu), grad(mu)) * dx.")
        self._design = design
        self._blocks = [
            b for b in design.blocks if any(b.field.source is c for c in functional.coefficients())
        ]
        if not self._blocks:
            raise InputError("A penalty contains none of the unknown Functions.")
        self._value = fem.form(functional)
        self._comm = self._value.mesh.comm
        slopes = [ufl.derivative(functional, block.field.source) for block in self._blocks]
        self._slopes = [fem.form(slope) for slope in slopes]
        seconds = [
            ufl.algorithms.expand_derivatives(ufl.derivative(slope, block.field.source))
            for slope, block in zip(slopes, self._blocks, strict=True)
        ]
        self._seconds = [None if second.empty() else fem.form(second) for second in seconds]

    def _move(self, x: np.ndarray) -> list[sparse.csr_array]:
        """Write `x` into the functions, and return ∂(local dofs)/∂x for each."""
        self._design.apply(x)
        chains = []
        for block in self._blocks:
            block.field.push()
            chain = sparse.diags_array(block.slopes(block.field.values)) @ block.selection(len(x))
            chains.append(chain.tocsr()[block.field.node_of_dof])
        return chains

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        chains = self._move(x)
        gradient = sum(
            fem.assemble_vector(f).array @ chain for f, chain in zip(self._slopes, chains, strict=True)
        )
        return float(total(self._comm, fem.assemble_scalar(self._value))), total(self._comm, gradient)

    def hessian(self, x: np.ndarray) -> sparse.csr_array:
        """Each function's own second derivative; those between two are left out."""
        H = sparse.csr_array((len(x), len(x)))
        for second, chain in zip(self._seconds, self._move(x), strict=True):
            if second is not None:
                matrix = fem.assemble_matrix(second)
                matrix.scatter_reverse()
                owned, columns = matrix.to_scipy(), _column_chain(matrix, chain, self._comm)
                H += chain[: owned.shape[0]].T @ owned @ columns
        return sparse.csr_array(self._comm.allreduce(H))


def _column_chain(matrix: la.MatrixCSR, chain: sparse.csr_array, comm: MPI.Intracomm) -> sparse.csr_array:
    """`chain` for a matrix's columns, which reach further than the function's own ghosts."""
    columns = matrix.index_map(1)
    whole = sparse.vstack(comm.allgather(chain[: columns.size_local]), format="csr")
    return whole[columns.local_to_global(np.arange(columns.size_local + columns.num_ghosts, dtype=np.int32))]
