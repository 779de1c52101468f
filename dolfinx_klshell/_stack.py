"""One clear message if DOLFINx cannot be used, and defaults that keep idle cores from spinning."""

import os
import sys
from typing import NoReturn

_REMEDY = (
    "dolfinx_klshell needs DOLFINx 0.11 with PETSc and real double-precision scalars. Use its Docker image, "
    "conda package or cluster module; or, in an environment that has no DOLFINx, install the extra "
    "dolfinx-klshell[wheel]."
)


def _refuse(cause: str) -> NoReturn:
    # The command fails while it imports the package, before it could catch anything.
    if sys.argv and os.path.basename(sys.argv[0]) == "klshell":
        print(f"Error: {cause} {_REMEDY}", file=sys.stderr)
        sys.exit(2)
    raise ImportError(f"{cause} {_REMEDY}") from None


def require_dolfinx() -> None:
    """Import DOLFINx, or raise `ImportError`."""
    # MPICH's waiting ranks then give way to working ones. It is read only if MPI has not yet started.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    try:
        from mpi4py import MPI  # noqa: F401 (the wheel's libraries find MPI only if this comes first)

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError, OSError) as error:
        _refuse(f"DOLFINx cannot be imported ({'; '.join(str(error).splitlines())}).")
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        _refuse(f"This DOLFINx has version {dolfinx.__version__}.")
    if np.dtype(PETSc.ScalarType) != np.float64:
        _refuse(f"This DOLFINx has {np.dtype(PETSc.ScalarType)} scalars.")
    _one_blas_thread()


def _one_blas_thread() -> None:
    """NumPy, SciPy and PETSc may each bring a pool of threads, and these spin in each other's way."""
    if {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"}.isdisjoint(os.environ):
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, "blas")
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for copies that load later
