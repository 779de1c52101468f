"""The package among its libraries: an unfit DOLFINx, threads, and the cache of compiled code."""

import os
import shutil
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

from dolfinx_klshell import _jit
from dolfinx_klshell._stack import require_dolfinx

FLAWS = {
    "cannot be imported": lambda patch: patch.setitem(sys.modules, "dolfinx", None),
    "has version 0.10.0": lambda patch: patch.setattr(dolfinx, "__version__", "0.10.0"),
    "has complex128 scalars": lambda patch: patch.setattr(PETSc, "ScalarType", np.complex128),
    "has float32 scalars": lambda patch: patch.setattr(PETSc, "ScalarType", np.float32),
}


@pytest.mark.parametrize("words", FLAWS)
def test_an_unfit_dolfinx_is_named_with_the_remedy(monkeypatch, words):
    FLAWS[words](monkeypatch)
    with pytest.raises(ImportError, match=words + r".*dolfinx-klshell\[wheel\]"):
        require_dolfinx()


def test_the_command_says_so_without_a_traceback(launcher):
    script = "import sys; sys.modules['dolfinx'] = None; sys.argv = ['bin/klshell']; "
    script += "from dolfinx_klshell.__main__ import main; main()"
    status, _, err = launcher.run(program=("-c", script))
    [message] = err.splitlines()
    assert status == 2
    assert "dolfinx-klshell[wheel]" in message


def test_every_blas_has_one_thread(launcher, monkeypatch):
    for library in ("OMP", "OPENBLAS", "MKL"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    script = """
import dolfinx_klshell, scipy.linalg, threadpoolctl
assert all(pool["num_threads"] == 1 for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
"""
    status, _, err = launcher.run(program=("-c", script))
    assert status == 0, err


def test_a_second_run_compiles_nothing(launcher, tmp_path):
    script = """
import sys
import dolfinx_klshell as kl
from dolfinx_klshell.cli import main
from numba.core import event

with event.install_recorder("numba:run_pass") as passes:
    assert main(["demo", "--out", sys.argv[1]]) == 0
    kl.check_law(kl.NeoHooke(mu=1.0, T=0.1))  # a law that is generated from its energy
print(len(passes.buffer))
"""
    for run in ("first", "second"):
        status, out, err = launcher.run(tmp_path / run, program=("-c", script))
        assert status == 0, err
    assert out.splitlines()[-1] == "0"


@pytest.fixture
def find_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path / "given"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return _jit.cache_folder.__wrapped__


def test_a_read_only_cache_is_copied_once(find_cache, tmp_path):
    assert find_cache() == tmp_path / "given"
    (tmp_path / "given/fem").mkdir()
    (tmp_path / "given/fem/kernel.nbc").write_text("code")
    (tmp_path / "given/lock").unlink()
    (tmp_path / "given/lock").mkdir()  # not even root can write to this

    copy = find_cache()
    assert (copy / "fem/kernel.nbc").read_text() == "code"
    assert find_cache() == copy
    assert set((tmp_path / "user/dolfinx_klshell").iterdir()) == {copy, copy.parent / "lock"}


def test_without_a_home_the_cache_is_private(find_cache, monkeypatch, tmp_path):
    monkeypatch.delenv("KLSHELL_CACHE")
    (tmp_path / "user").touch()
    folder = find_cache()
    assert folder.parent == tmp_path
    assert not folder.stat().st_mode & 0o077
    folder.chmod(0o777)
    assert find_cache() != folder


def test_kernels_outlive_the_times_of_their_sources(launcher, tmp_path, monkeypatch):
    """The layers of an image cut them to whole seconds. An edit, however, must be noticed."""
    source = tmp_path / "doubling.py"
    source.write_text(
        "from numba.core import event\nfrom dolfinx_klshell._jit import compiled\n\n"
        "@compiled('f8(f8)')\ndef scaled(x):\n    return 2.0 * x\n\n"
        "with event.install_recorder('numba:run_pass') as passes:\n"
        "    print(scaled(1.0), len(passes.buffer) > 0)\n"
    )
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path / "cache"))
    assert launcher.run(program=(source,))[1] == "2.0 True\n"
    os.utime(source, (1e9, 1e9))
    assert launcher.run(program=(source,))[1] == "2.0 False\n"
    source.write_text(source.read_text().replace("2.0", "3.0"))
    os.utime(source, (1e9, 1e9))
    assert launcher.run(program=(source,))[1] == "3.0 True\n"


def test_ranks_in_user_namespaces_of_their_own(launcher, tmp_path):
    """As under Apptainer without privileges. The messages are large enough for direct memory access."""
    wrapper = "unshare", "-Uc"
    if not shutil.which("unshare") or subprocess.call([*wrapper, "true"]):
        pytest.skip("user namespaces are not allowed here")
    script = """
import dolfinx_klshell, numpy
from mpi4py import MPI
ones = numpy.ones(1_000_000)
MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, ones)
assert (ones == 2).all()
"""
    status, _, err = launcher.run(ranks=2, program=("-c", script), wrapper=wrapper)
    assert status == 0, err


def test_kernels_stay_within_their_arrays(launcher):
    """Each array ends where a page begins that cannot be read."""
    script = """
import ctypes, mmap, numpy
from dolfinx_klshell.fem.assembly import kernels

def fenced(count):
    pages = -(-8 * count // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = numpy.frombuffer(mmap.mmap(-1, pages + mmap.PAGESIZE))
    memory[:] = numpy.linspace(1, 2, len(memory))
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + pages), mmap.PAGESIZE, 0) == 0
    return memory[pages // 8 - count : pages // 8]

table, constants = fenced(9 * kernels.point_record(9).itemsize // 8), fenced(4)
for kernel, count in (kernels.residual_kernel, 3 * 9), (kernels.tangent_kernel, 9 * 9**2):
    out, call = fenced(count), ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7)(kernel(9).address)
    out[:] = 0.0
    call(out.ctypes.data, table.ctypes.data, constants.ctypes.data, 0, 0, 0, 0)
    assert out.all()
"""
    status, _, err = launcher.run(program=("-c", script))
    assert status == 0, err
