"""Sharp fields with many unknowns: `python benchmarks/many_unknowns.py STUDY [ELEMENTS]`, on one rank.

Times are processor times, also in units of MUMPS's LU of the whole tangent. The data come from a mesh with
one and a half times the elements along each side, and have 0.1 % noise.
"""

import logging
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse.linalg import lsqr

import dolfinx_klshell as kl

Field = Callable[[np.ndarray], np.ndarray]
DENSE_GRID = 1000


def inclusion(x: np.ndarray) -> np.ndarray:
    """Five times as stiff, within an irregular outline."""
    z = (x[0] - 0.47) + 1j * (x[1] - 0.53)
    angle = np.angle(z)
    return np.where(abs(z) < 0.24 + 0.05 * np.cos(3 * angle + 1) + 0.03 * np.sin(5 * angle), 5.0, 1.0)


def scar(x: np.ndarray) -> np.ndarray:
    return np.where((abs(x[0] - 0.2 - 0.6 * x[1]) < 0.09) & (abs(x[1] - 0.5) < 0.38), 0.42, 0.25)


def sheet(space: kl.ShellSpace, pull: tuple[float, float], E: Any, nu: Any = 0.3) -> kl.ShellProblem:
    """A sheet between sliding grips."""
    supports = [
        kl.Pinned("u0", components="x"),
        kl.Pinned("u1", components="x", displacement=(pull[0], 0, 0)),
        kl.Pinned("v0", components="y"),
        kl.Pinned("v1", components="y", displacement=(0, pull[1], 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return kl.ShellProblem(space, kl.Koiter(E=E, T=0.01, nu=nu), supports=supports)


def square(elements: int) -> kl.ShellSpace:
    return kl.ShellSpace(MPI.COMM_SELF, kl.rectangle(1.0, 1.0).refined(elements, 2))


def measured(elements: int, truth: dict[str, Field], pull: tuple[float, float]) -> list[kl.Measurement]:
    solution = sheet(square(elements * 3 // 2), pull, **truth).solve()
    exact = kl.virtual.measure(solution, 2 * elements + 2, reactions={"u1": "x"})
    size = np.sqrt(np.mean(exact.displacements[:, :2] ** 2))
    flat = kl.Measurement(exact.points[:, :2], exact.displacements[:, :2], reactions=exact.reactions)
    return kl.virtual.add_noise([flat], absolute=1e-3 * size)


def one_lu(problem: kl.ShellProblem) -> float:
    tangent, pc, times = problem._path.state.tangent, PETSc.PC().create(MPI.COMM_SELF), []
    tangent.assemble(problem._path.state.u, 0.0)
    pc.setOperators(tangent.matrix)
    pc.setType("lu")
    pc.setFactorSolverType("mumps")
    for _ in range(4):  # the first has the analysis too
        tangent.matrix.scale(1.0001)
        began = time.process_time()
        pc.setUp()
        times.append(time.process_time() - began)
    pc.destroy()
    return min(times)


def fit(
    elements: int,
    material: int,
    truth: dict[str, Field],
    data: list[kl.Measurement],
    pull: tuple[float, float],
    **options: Any,
) -> tuple[kl.Identification, float]:
    space = square(elements)
    Q, starts = kl.material_space(space, material), {"E": (1.0, None), "nu": (0.3, (0.0, 0.49))}
    fields = {name: fem.Function(Q) for name in truth}
    for name, field in fields.items():
        field.x.array[:] = starts[name][0]
    problem, began = sheet(space, pull, **fields), time.process_time()
    unknowns = [kl.Unknown(field, starts[name][1], **options) for name, field in fields.items()]
    result = kl.identify(kl.Experiment(problem, data), unknowns)
    seconds, peak = (
        time.process_time() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    )
    print(
        f"{len(truth) * (material + 1) ** 2:,} unknowns on {elements}² elements: "
        f"converged {result.converged}, {result.iterations} iterations, {seconds:.0f} s, "
        f"{seconds / one_lu(problem):.0f} LUs, {peak:.1f} GB"
    )
    for name, estimate in result.parameters.items():
        error = kl.virtual.errors(estimate, truth[name], grid=DENSE_GRID)[1]
        print(f"  {name}: {estimate.penalty}, mean error {100 * error:.2f} %", flush=True)
    return result, seconds


def projection_error(estimate: Any, truth: Field) -> float:
    """The mean relative error of the truth's least-squares projection on the estimate's mesh."""
    line = (np.arange(DENSE_GRID) + 0.5) / DENSE_GRID
    uv = np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2)
    P, exact = estimate._grid.interpolation(uv), truth(uv.T)
    return float(np.mean(abs(P @ lsqr(P, exact, iter_lim=30)[0] / exact - 1)))


def sharp(elements: int = 128) -> None:
    """An inclusion, against its own projection; and then as two materials."""
    truth, pull = {"E": inclusion}, (0.1, 0.05)
    result, _ = fit(elements, elements, truth, measured(elements, truth, pull), pull, segments=2)
    estimate = result.parameters["E"]
    print(f"  the truth's projection: {100 * projection_error(estimate, inclusion):.2f} %")
    for region in estimate.regions:
        print(f"  {100 * region.share:.1f} % of the surface: {region.value:.4g} ± {region.std:.2g}")


def two_fields(elements: int = 128) -> None:
    truth, pull = {"E": inclusion, "nu": scar}, (0.1, 0.05)
    fit(elements, elements, truth, measured(elements, truth, pull), pull, penalty="total-variation")


def growth(elements: int = 100) -> None:
    """From 1,000 to 10,000 unknowns on one analysis mesh."""
    truth, pull = {"E": inclusion}, (0.1, 0.05)
    data = measured(elements, truth, pull)
    times = [fit(elements, material, truth, data, pull)[1] for material in (31, 45, 47, 70, 99)]
    print("times over the first:", np.round(np.divide(times, times[0]), 1))


def largest(elements: int = 160) -> None:
    """100,489 unknowns."""
    truth, pull = {"E": inclusion}, (0.1, 0.05)
    fit(elements, 316, truth, measured(elements, truth, pull), pull)


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    {study.__name__: study for study in (sharp, two_fields, growth, largest)}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
