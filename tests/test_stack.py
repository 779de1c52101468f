"""The package among its libraries: an unfit DOLFINx, threads, and the cache of compiled code."""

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
