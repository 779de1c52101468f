"""The settings of other people's clusters, imitated: other solvers, little memory, and containers."""

import os
import shutil
import subprocess

import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

import dolfinx_klshell as kl


def needs(package):
    return pytest.mark.skipif(
        not PETSc.Sys.hasExternalPackage(package), reason=f"this PETSc has no {package}"
    )


def deflection(comm, **options):
    space, law = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(16, 2)), kl.Koiter(E=1e3, T=0.05, nu=0.3)
    problem = kl.ShellProblem(
        space, law, supports=[kl.Clamped("all")], loads=[kl.Pressure(0.1)], petsc_options=options
    )
    return problem.solve().displacement([[0.5, 0.5]])


@needs("mumps")
@pytest.mark.parallel
def test_mumps_gets_more_room_when_it_runs_out(comm, caplog):
    with caplog.at_level("INFO"):
        assert_allclose(deflection(comm, mat_mumps_icntl_14=-90), deflection(comm), atol=1e-12)
    assert comm.rank > 0 or "ran out of workspace" in caplog.text


@needs("superlu_dist")
@pytest.mark.parallel
def test_superlu_dist_can_be_chosen(comm):
    assert_allclose(deflection(comm, pc_factor_mat_solver_type="superlu_dist"), deflection(comm), atol=1e-12)


def test_a_petsc_without_mumps_is_not_asked_for_it(launcher):
    script = """
from mpi4py import MPI
from petsc4py import PETSc

class Sys(PETSc.Sys):
    hasExternalPackage = staticmethod(lambda name: False)

PETSc.Sys = Sys
import dolfinx_klshell as kl

space, law = kl.ShellSpace(MPI.COMM_WORLD, kl.rectangle(1, 1).refined(3, 2)), kl.Koiter(E=1e3, T=0.05, nu=0)
problem = kl.ShellProblem(space, law, supports=[kl.Clamped("u0")], loads=[kl.Traction("u1", (1e-4, 0, 0))])
print(f"{problem.solve().displacement([[1, 0.5]])[0, 0]:.2g}", problem.ksp.pc.getFactorSolverType())
"""
    status, out, err = launcher.run(program=("-c", script))
    assert (status, out) == (0, "2e-06 petsc\n"), err


def test_no_kernel_indexes_beyond_an_array(launcher, tmp_path, monkeypatch):
    """With numba's checks, a kernel that does so returns early, and the bar comes out wrong."""
    script = """
from mpi4py import MPI
import dolfinx_klshell as kl

space, law = kl.ShellSpace(MPI.COMM_WORLD, kl.rectangle(1, 1).refined(2, 2)), kl.Koiter(E=1e3, T=0.05, nu=0)
problem = kl.ShellProblem(space, law, supports=[kl.Clamped("u0")], loads=[kl.Traction("u1", (1e-4, 0, 0))])
print(f"{problem.solve().displacement([[1, 0.5]])[0, 0]:.2g}")
"""
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path))
    status, out, err = launcher.run(program=("-c", script))
    assert (status, out) == (0, "2e-06\n"), err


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


def test_a_kernel_compiles_without_any_before_it(launcher, tmp_path, monkeypatch):
    """As when all others come from the cache. numba has then seen += but never +."""
    source = tmp_path / "adding.py"
    source.write_text(
        """
import numpy
from dolfinx_klshell._jit import compiled

@compiled("void(f8[:])")
def add(x):
    x[0] += x[1]

add(x := numpy.ones(2))
print(x[0])
"""
    )
    monkeypatch.setenv("KLSHELL_CACHE", str(tmp_path / "cache"))
    status, out, err = launcher.run(program=(source,))
    assert (status, out) == (0, "2.0\n"), err
