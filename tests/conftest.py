import os
import shutil
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

MPI_SETTINGS = {
    # Open MPI would refuse to run as root, or on more ranks than there are cores.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # MPICH's waiting ranks would spin on the cores that the others need.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
}

# Each room once, with few laws and degrees, since each of those compiles kernels of its own.
QUICK = (
    "geometry/test_patch.py",
    "geometry/test_projection.py",
    "materials/test_parameters.py",
    "fem/test_linear.py",
    "fem/test_problem.py",
    "inverse/test_objective.py",
    "io/cad/test_formats.py",
    "io/dic/test_formats.py",
    "io/dic/test_tables.py",
    "io/test_case.py",
    "io/test_keys.py",
    "io/test_released_formats.py",
    "io/test_report.py",
    "io/test_results.py",
    "test_packaging.py",
)


def pytest_itemcollected(item):
    if item.path.relative_to(Path(__file__).parent).as_posix() in QUICK:
        item.add_marker("quick")


class Launcher:
    """Starts Python in other processes: by default the command `klshell`, on one rank."""

    def start(self, *words, ranks=1, program=("-m", "dolfinx_klshell"), cwd=None, wrapper=()):
        command = [*wrapper, sys.executable, *program, *map(str, words)]
        if ranks > 1:
            mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
            assert mpirun, "mpirun is neither beside Python nor on the PATH"
            command = [mpirun, "-n", str(ranks), *command]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=cwd, env=os.environ | MPI_SETTINGS, text=True, **pipes)

    def run(self, *words, **options):
        """The exit status, the output and the errors."""
        with self.start(*words, **options) as process:
            try:
                out, err = process.communicate(timeout=900)
            finally:
                process.terminate()
        return process.returncode, out, err


@pytest.fixture
def launcher():
    if MPI.COMM_WORLD.size > 1:
        pytest.skip("already under MPI")
    return Launcher()


@pytest.fixture
def shared():
    """The folder of acceptance cases and real files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm, tmp_path):
    """A temporary folder that is the same on all ranks."""
    return comm.bcast(tmp_path)
