"""Runs the tests that are marked `parallel` again, under MPI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks, comm, tmp_path):
    if comm.size > 1:
        pytest.skip("already under MPI")
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert mpirun, "mpirun is neither beside Python nor on the PATH"
    # Open MPI would refuse to run as root, or on more ranks than there are cores.
    allow = {
        f"OMPI_{name}": "1"
        for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe")
    }
    allow["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    command = [
        mpirun,
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "pytest",
        "-m",
        "parallel",
        "-xq",
        "-p",
        "no:cacheprovider",
    ]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[1],
        env=os.environ | allow,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
