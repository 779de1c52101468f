"""One clear message if DOLFINx cannot be used, and defaults that keep idle cores from spinning."""

import os
import sys
from typing import NoReturn

THREAD_SETTINGS = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"}
_REMEDY = (
    "dolfinx_klshell needs DOLFINx 0.11 with PETSc and real double-precision scalars. Use its Docker image, "
    "conda package or cluster module; or, in an environment that has no DOLFINx, install the extra "
    "dolfinx-klshell[wheel]."
)


def is_command() -> bool:
    """Whether this process was started as `klshell` or as `python -m dolfinx_klshell`."""
    first = sys.argv[0] if sys.argv else ""
    if first == "-m" or first.endswith("__main__.py"):  # "-m" while Python looks for the module
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "dolfinx_klshell"
    return os.path.basename(first) == "klshell"


def may_be_parallel() -> bool:
    """Whether MPI runs already, or a launcher of MPI has started this process."""
    ranks = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "ALPS_APP_PE", "SLURM_STEP_ID"
    return "mpi4py.MPI" in sys.modules or any(name in os.environ for name in ranks)


def _refuse(cause: str) -> NoReturn:
    if is_command():
        print(f"Error: {cause} {_REMEDY}", file=sys.stderr)
        sys.exit(2)
    raise ImportError(f"{cause} {_REMEDY}") from None


def require_dolfinx() -> None:
    """Import DOLFINx, or raise `ImportError`."""
    # MPICH reads these only if it has not yet started.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # waiting ranks give way to working ones
    if _in_user_namespace():  # as under Apptainer, where a rank may not read another's memory
        os.environ.setdefault("MPIR_CVAR_CH4_CMA_ENABLE", "0")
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


def _in_user_namespace() -> bool:
    try:
        with open("/proc/self/uid_map") as file:
            return file.read().split() != ["0", "0", "4294967295"]
    except OSError:
        return False


def _one_blas_thread() -> None:
    """NumPy, SciPy and PETSc may each bring a pool of threads, and these spin in each other's way."""
    if THREAD_SETTINGS.isdisjoint(os.environ):
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, "blas")
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for copies that load later
