"""Whether an equilibrium is stable.

It is if every small move needs work, δu·K δu > 0. By Sylvester's law of inertia, the factorization LDLᵀ of
the symmetric part of K then has no negative pivot.
"""

from mpi4py import MPI

import numpy as np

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
    return tangent.is_positive()
