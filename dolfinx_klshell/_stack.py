"""One clear message if DOLFINx cannot be used, and one thread per rank where ranks share a node."""

import os

_REMEDY = (
    "dolfinx_klshell needs DOLFINx 0.11 with PETSc and real double-precision scalars. Use its Docker image, "
    "conda package or cluster module; or, in an environment that has no DOLFINx, install the extra "
    "dolfinx-klshell[wheel]."
)


def require_dolfinx() -> None:
    """Import DOLFINx, or raise `ImportError`."""
    try:
        from mpi4py import MPI  # the wheel's libraries find MPI only if this comes first

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError, OSError) as error:
        raise ImportError(f"DOLFINx cannot be imported ({error}). {_REMEDY}") from None
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise ImportError(f"This DOLFINx has version {dolfinx.__version__}. {_REMEDY}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(f"This DOLFINx has {np.dtype(PETSc.ScalarType)} scalars. {_REMEDY}")

    if MPI.COMM_WORLD.size > 1 and not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, "blas")
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for SciPy's copy, which loads later
