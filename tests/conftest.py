from pathlib import Path

from mpi4py import MPI

import pytest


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
