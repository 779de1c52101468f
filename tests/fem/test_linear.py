"""Solves with the tangent against dense algebra, with each direct solver that PETSc may have."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc
from scipy import sparse

import dolfinx_klshell as kl
from dolfinx_klshell.fem.solvers import direct

pytestmark = pytest.mark.parallel


@pytest.fixture(params=["mumps", "superlu_dist", "petsc"])
def package(request, monkeypatch):
    """A PETSc that has only this solver."""
    if request.param != "petsc" and not direct.has(request.param):
        pytest.skip(f"this PETSc has no {request.param}")
    monkeypatch.setattr(direct, "has", lambda name: name == request.param)
    return request.param


def sheet(comm, supports, loads=(), elements=(5, 4), **options):
    space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(elements=elements, degree=2))
    return kl.ShellProblem(space, kl.Koiter(E=1e3, T=0.05, nu=0.3), supports=supports, loads=loads, **options)


def dense(comm, matrix):
    starts, columns, values = matrix.getValuesCSR()
    own = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.size[1]))
    return np.vstack(comm.allgather(own.toarray()))


SHEETS = {
    "in its plane": ([kl.Pinned("u0"), kl.Pinned(surface=True, components="z")], []),
    "not symmetric": ([kl.Clamped("u0")], [kl.Pressure(0.5)]),
    "all fixed": ([kl.Pinned(surface=True)], []),
}


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", SHEETS)
def test_solves_agree_with_dense_algebra(comm, package, name, transpose):
    tangent = sheet(comm, *SHEETS[name])._path.state.tangent
    own = slice(*tangent.matrix.getOwnershipRange())
    rng = np.random.default_rng(0)
    u = rng.uniform(-1e-4, 1e-4, tangent.matrix.size[0])[own]
    B = rng.normal(size=(tangent.matrix.size[0], 3))
    for state in (u, 1.01 * u):  # the second is solved with the first one's factorization
        tangent.assemble(state, 1.0)
        K = dense(comm, tangent.matrix)
        X = np.linalg.solve(K.T if transpose else K, B)
        assert_allclose(tangent.solve(B[own, 0], 1e-10, transpose), X[own, 0], atol=1e-8 * abs(X).max())
        assert tangent.model.factorizations == 1
    for right in (B[own], sparse.csr_array(B[own])):
        assert_allclose(tangent.solve_many(right, transpose), X[own], atol=1e-8 * abs(X).max())


def test_only_free_dofs_are_factorized(comm):
    problem = sheet(comm, SHEETS["in its plane"][0], [kl.Traction("u1", (1.0, 0.0, 0.0))])
    problem.solve()
    assert problem.ksp.getOperators()[0].size[0] == 2 * 6 * 6


@pytest.mark.parametrize(("fraction", "stable"), [(0.9, True), (1.1, False)])
def test_stability_changes_at_eulers_load(comm, package, fraction, stable):
    space = kl.ShellSpace(comm, kl.rectangle(10.0, 1.0).refined(elements=(12, 1), degree=2))
    force = fraction * np.pi**2 * 1e3 * 0.1**3 / 12 / 20**2
    law, load = kl.Koiter(E=1e3, T=0.1, nu=0.0), kl.Traction("u1", (-force, 0.0, 0.0))
    problem = kl.ShellProblem(space, law, supports=[kl.Clamped("u0")], loads=[load])
    problem.solve()
    state = problem._path.state
    state.tangent.assemble(state.u, 1.0)
    assert state.tangent.is_positive() == stable


def test_a_problem_that_is_dropped_frees_its_matrices(comm):
    def alive():
        gc.collect()
        return sum(type(item) is PETSc.Mat and item.handle != 0 for item in gc.get_objects())

    before = alive()
    sheet(comm, *SHEETS["not symmetric"]).solve(0.1)
    assert alive() <= before
