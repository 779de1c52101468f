"""Whether an equilibrium is stable.

It is if every small move needs work, δu·K δu > 0. By Sylvester's law of inertia, the factorization LDLᵀ of
the symmetric part of K then has no negative pivot.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.solvers.mixed import principal
from dolfinx_klshell.fem.solvers.newton import Equilibrium


def is_compressed(state: Equilibrium) -> bool:
    """Whether a principal membrane stress is negative anywhere. Collective."""
    model = state.model
    model.assemble(state.u, state.load_factor)
    least, most = principal(model.space.quadrature.points["stress"])
    extremes = np.max([-least, most], axis=1, initial=0.0)
    compression, tension = total(model.comm, extremes, MPI.MAX)
    return bool(compression > 1e-9 * tension)  # uniaxial tension leaves rounding errors across it


def is_positive(state: Equilibrium) -> bool:
    """Whether the symmetric part of the tangent has no negative eigenvalue. Collective."""
    tangent = state.tangent
    if state.model.space.bezier.num_cells > 10_000:
        tangent.release()  # two factorizations at once would set the run's peak of memory
    tangent.assemble(state.u, state.load_factor)
    K = tangent.matrix.convert("aij", PETSc.Mat())
    transposed = K.transpose(PETSc.Mat())
    K.axpy(1.0, transposed)
    K.zeroRowsColumns(tangent._fixed, tangent.diagonal)
    K.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    pc = PETSc.PC().create(state.model.comm)
    pc.setOperators(K)
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factor = pc.getFactorMatrix()
    factor.setMumpsIcntl(13, 1)  # ScaLAPACK would not count the pivots of the root node
    factor.setMumpsIcntl(14, 100)  # room for pivoting
    pc.setUp()
    positive = pc.getFailedReason() == 0 and factor.getMumpsInfog(12) == 0  # the negative pivots
    for item in (factor, pc, transposed, K):
        item.destroy()
    return positive
