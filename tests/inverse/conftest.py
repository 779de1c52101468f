import functools
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_klshell as kl


def function(Q, value):
    f = fem.Function(Q)
    f.interpolate(value if callable(value) else lambda x: np.full(x.shape[1], value))
    return f


def bump(x):
    return 1 + np.exp(-((x[0] - 0.55) ** 2 + (x[1] - 0.4) ** 2) / 0.08)


def ramp(x):
    """A field that any material mesh holds exactly."""
    return 1 + 0.6 * x[0] + 0.3 * x[1]


def space(elements, length=1.0, comm=MPI.COMM_WORLD):
    return kl.ShellSpace(comm, kl.rectangle(length, length).refined(elements, 2))


def stretched(space, mu, length=1.0, stretch=(0.5, 0.3)):
    """A sheet pulled in both directions. Its grips slide, so that it has no singular corners."""
    supports = [
        kl.Pinned("u0", components="x"),
        kl.Pinned("u1", components="x", displacement=(stretch[0] * length, 0, 0)),
        kl.Pinned("v0", components="y"),
        kl.Pinned("v1", components="y", displacement=(0, stretch[1] * length, 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return kl.ShellProblem(space, kl.NeoHookeCanham(mu=mu, c=1e-3), supports=supports)


@functools.cache
def data(truth, points=40, stretch=(0.5, 0.3)):
    """One load level of `stretched`, from a fine mesh, whole on every rank."""
    solution = stretched(space(32, comm=MPI.COMM_SELF), truth, stretch=stretch).solve()
    exact = kl.virtual.measure(solution, points, reactions={"u1": "x"})
    return kl.Measurement(exact.points, exact.displacements, reactions=exact.reactions)


def experiment(measurements, elements=12, material=4, start=1.0, **options):
    """The fit of `stretched`, and its unknown function."""
    coarse = space(elements)
    mu = function(kl.material_space(coarse, material), start)
    return kl.Experiment(stretched(coarse, mu), measurements, **options), mu


@pytest.fixture(scope="session")
def sheet():
    """The pieces of a small virtual experiment."""
    pieces = function, bump, ramp, space, stretched, data, experiment
    return SimpleNamespace(**{piece.__name__: piece for piece in pieces})
