import numpy as np
import pytest

from dolfinx_klshell.io.dic.arrays import import_h5py


@pytest.fixture
def h5py():
    try:
        return import_h5py()
    except ImportError:
        pytest.skip("h5py is absent")


@pytest.fixture
def field():
    """Positions and displacements of 30 points, each (30, 3), that print exactly with six decimals."""
    rng = np.random.default_rng(1)
    return rng.uniform(-50, 50, (30, 3)).round(6), rng.uniform(-1, 1, (30, 3)).round(6)


@pytest.fixture
def write(comm, folder):
    """Write text or bytes to a file that all ranks see."""

    def write(content, name="field.csv"):
        comm.Barrier()
        if comm.rank == 0:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        comm.Barrier()
        return folder / name

    return write


@pytest.fixture
def rows():
    """Print columns as lines of text."""

    def rows(*columns, delimiter=",", end="\n"):
        return "".join(delimiter.join(f"{v:.6f}" for v in row) + end for row in np.column_stack(columns))

    return rows


@pytest.fixture
def check(comm):
    """Assert that the ranks together hold these points, in this order."""

    def check(data, points, displacements, dropped=0):
        assert (data.count, data.dropped) == (len(points), dropped)
        for mine, expected in ((data.points, points), (data.displacements, displacements)):
            np.testing.assert_allclose(np.concatenate(comm.allgather(mine)), expected, rtol=1e-12, atol=1e-12)

    return check
