"""The package among its libraries: an unfit DOLFINx, threads, and the cache of compiled code."""

import os
import shutil
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

from dolfinx_klshell import _cache, _jit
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


def test_a_second_run_compiles_nothing_and_does_without_numba(launcher, tmp_path):
    script = """
import sys
sys.argv[0] = "klshell"
from dolfinx_klshell.__main__ import main
assert main() == 0
print("numba" in sys.modules)

from numba.core import event
import dolfinx_klshell as kl
with event.install_recorder("numba:run_pass") as passes:
    kl.check_law(kl.NeoHooke(mu=1.0, T=0.1))  # a law that is generated from its energy
print(len(passes.buffer))
"""
    for run in ("first", "second"):
        status, out, err = launcher.run("demo", "--out", tmp_path / run, program=("-c", script))
        assert status == 0, err
    assert out.splitlines()[-1] == "0"


def test_deferred_modules_work_once_they_are_used(launcher):
    script = """
import sys
sys.argv[0] = "klshell"
from dolfinx_klshell import _process
_process.before_imports()
import numpy.testing, ffcx.codegeneration.jit
assert not {"unittest", "numba"} & set(sys.modules)
from numpy.testing import assert_equal
from numpy.f2py import *
assert_equal(1, 1), get_include(), ffcx.codegeneration.jit.compile_forms
"""
    status, _, err = launcher.run(program=("-c", script))
    assert status == 0, err


@pytest.fixture
def find_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path / "given"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return _cache.cache_folder.__wrapped__


def test_a_read_only_cache_is_copied_once(find_cache, tmp_path):
    assert find_cache() == tmp_path / "given"
    (tmp_path / "given/kernels").mkdir()
    (tmp_path / "given/kernels/residual").write_text("code")
    (tmp_path / "given/lock").unlink()
    (tmp_path / "given/lock").mkdir()  # not even root can write to this

    copy = find_cache()
    assert (copy / "kernels/residual").read_text() == "code"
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


SCALING = """
import math, numpy
from dolfinx_klshell._jit import compiled
from numba.core import event

@compiled("void(f8[:])")
def scale(x):
    x[0] = 2.0 * math.gamma(x[0])  # a function that numba brings along

with event.install_recorder("numba:run_pass") as passes:
    scale(x := numpy.ones(1))
print(x[0], len(passes.buffer) > 0)
"""


def test_kernels_outlive_the_times_of_their_sources(launcher, tmp_path, monkeypatch):
    """The layers of an image cut them to whole seconds. An edit, however, must be noticed."""
    source = tmp_path / "doubling.py"
    source.write_text(SCALING)
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path / "cache"))
    assert launcher.run(program=(source,))[1] == "2.0 True\n"
    os.utime(source, (1e9, 1e9))
    assert launcher.run(program=(source,))[1] == "2.0 False\n"
    source.write_text(SCALING.replace("2.0", "3.0"))
    os.utime(source, (1e9, 1e9))
    assert launcher.run(program=(source,))[1] == "3.0 True\n"


def shift(x, by, out):
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] = max(x[i, j], 0, -x[i, j]) + min(by, 2)


SHIFT = "void(Array(f8, 2, 'A', readonly=True), i8, f8[:, ::1])"


def test_a_kernel_follows_strides_and_refuses_other_arrays():
    kernel, out = _jit.compile_now(shift, SHIFT), np.empty((3, 2))
    x = np.arange(-6.0, 6.0).reshape(4, 3).T[::-1, ::2]
    kernel(x, 5, out)
    assert np.array_equal(out, abs(x) + 2)
    read_only = np.broadcast_to(out, out.shape)
    for wrong in out.astype(np.float32), out.ravel(), np.asfortranarray(out), read_only, out.tolist():
        with pytest.raises(TypeError):
            kernel(x, 5, wrong)


@pytest.mark.parametrize("damage", [lambda code: code[:-9], lambda code: code[:99] + bytes(9) + code[108:]])
def test_a_damaged_kernel_is_compiled_again(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(_jit, "cache_folder", lambda: tmp_path)
    _jit.compile_now(shift, SHIFT)
    [file] = (tmp_path / "kernels").iterdir()
    file.write_bytes(damaged := damage(file.read_bytes()))
    _jit.compile_now(shift, SHIFT)(np.ones((1, 1)), 1, out := np.empty((1, 1)))
    assert out == 2
    assert file.read_bytes() != damaged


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
