"""The package among its libraries: an unfit DOLFINx, threads, and the cache of compiled code."""

import sys

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

from dolfinx_klshell import _cache, _jit
from dolfinx_klshell._stack import require_dolfinx
from dolfinx_klshell.fem.assembly import kernels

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
    assert out.splitlines()[-2:] == ["False", "0"]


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


def test_the_k_d_tree_comes_alone_and_leaves_scipy_whole(launcher):
    script = """
import sys, numpy
from dolfinx_klshell._neighbours import kd_tree
x, y = numpy.random.default_rng(0).random((2, 200, 3))
found = kd_tree(x).query(y)[1]
assert "scipy.spatial" not in sys.modules
from scipy.spatial import KDTree, distance
assert (found == distance.cdist(y, x).argmin(axis=1)).all() and (found == KDTree(x).query(y)[1]).all()
"""
    status, _, err = launcher.run(program=("-c", script))
    assert status == 0, err


def shift(x, by, out):
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] = max(x[i, j], 0, -x[i, j]) + min(by, 2) * x[-1, j - 2]


SHIFT = "void(Array(f8, 2, 'A', readonly=True), i8, f8[:, ::1])"


def test_a_kernel_follows_strides_and_refuses_other_arrays():
    kernel, out = _jit.compile_now(shift, SHIFT), np.empty((3, 2))
    x = np.arange(-6.0, 6.0).reshape(4, 3).T[::-1, ::2]
    kernel(x, 5, out)
    assert np.array_equal(out, abs(x) + 2 * x[-1])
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
    _jit.compile_now(shift, SHIFT)(np.ones((1, 2)), 1, out := np.empty((1, 2)))
    assert (out == 2).all()
    assert file.read_bytes() != damaged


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
made = kernels.residual_kernel, kernels.tangent_kernel, kernels.sensitivity_kernel
for kernel, count in zip(made, [27, 27 * 27, 27 * 9]):
    out, call = fenced(count), ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7)(kernel(9).address)
    out[:] = 0.0
    call(out.ctypes.data, table.ctypes.data, constants.ctypes.data, 0, 0, 0, 0)
    assert out.all()
"""
    status, _, err = launcher.run(program=("-c", script))
    assert status == 0, err


@pytest.mark.parametrize("size", [6, 9, 12])
def test_forces_in_lanes_are_those_of_the_virtual_work(size):
    """For rows that are shorter than the lanes, and for ones that end within them."""
    table = np.random.default_rng(0).normal(size=size * kernels.point_record(size).itemsize // 8)
    points, constants = table.view(kernels.point_record(size)), np.array([0.5, 1.0, 2.0, 3.0])
    force, of_points = np.zeros((size, 3)), np.zeros((size, 3, size))
    for kernel, out in (kernels.residual_kernel, force), (kernels.sensitivity_kernel, of_points):
        kernel(size)(out.ctypes.data, table.ctypes.data, constants.ctypes.data, 0, 0, 0, 0)

    N, n, tau, M = points["N"], points["n"], points["stress"][:, [[0, 2], [2, 1]]], points["stress"][:, 3:]
    P = tau @ points["a"] - (points["Gamma"] @ M[..., None]) * n[:, None]
    P = np.hstack([P, (M * [1, 1, 2])[..., None] * n[:, None]])
    assert of_points == pytest.approx(np.einsum("qmA,qmi,q->Aiq", N[:, 1:], P, points["dA"]))
    load = constants[0] * points["J"][:, None] * n + constants[1:]
    assert force == pytest.approx(of_points.sum(axis=2) - N[:, 0].T * points["dA"] @ load)
