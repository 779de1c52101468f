"""The measurements behind `run.py`. Each runs in a process of its own, and prints one line of JSON."""

import json
import resource
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

import dolfinx_klshell as kl
from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.inverse.data.projected_points import Cloud, Projector
from dolfinx_klshell.io.case import Case

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from paper import uniaxial, wall

comm = MPI.COMM_WORLD


def best(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some wall times, on the slowest rank."""
    times = []
    for _ in range(repeats):
        comm.Barrier()
        began = time.perf_counter()
        work()
        times.append(comm.allreduce(time.perf_counter() - began, MPI.MAX))
    return min(times)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def plate(elements: int) -> kl.ShellProblem:
    """The problem of `kratos_plate.py`."""
    space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(elements, 2))
    law, loads = kl.Koiter(E=1e4, T=0.01, nu=0.3), [kl.SurfaceLoad((0.0, 0.0, 1.0))]
    return kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=loads)


def assembly_time(problem: kl.ShellProblem, repeats: int) -> float:
    """Kinematics, law, residual and tangent. Each state is new, so that nothing is reused."""
    model, matrix = problem._model, problem._path.state.tangent.matrix
    states = iter(np.random.default_rng(0).normal(0, 1e-6, (repeats + 1, model.size)))
    return best(lambda: model.assemble(next(states), 1.0, matrix), repeats + 1)


def assembly(elements: int, repeats: int = 20) -> dict[str, float]:
    plate(8).solve()  # loads the kernels
    before, problems = peak_gb(), []
    setup = best(lambda: problems.append(plate(elements)))
    return {"setup": setup, "assembly": assembly_time(problems[0], repeats), "gb": peak_gb() - before}


def kernel() -> dict[str, float]:
    """Per element: our assembly, DOLFINx's insertion alone, and the same law written as an energy."""
    problem = plate(64)
    quadrature = problem.space.quadrature
    empty = forms.Integral([problem.space.V] * 2, kernels.copy_kernel(), quadrature.cells)
    matrix = forms.create_matrix(comm, [empty], "aij")

    def insert() -> None:
        empty.add_to(matrix, quadrature.packed, [0])
        matrix.assemble()

    @kl.surface_energy
    def koiter(surface: Any, E: Any, T: Any, nu: Any) -> Any:
        def square(e: Any) -> Any:
            return E / (2 * (1 - nu**2)) * (nu * e.trace() ** 2 + (1 - nu) * (e * e).trace())

        return T * square(surface.eps) + T**3 / 12 * square(surface.kappa)

    derived = kl.ShellProblem(problem.space, koiter(**problem.law.parameters), supports=problem.supports)
    times = {
        "ours": assembly_time(problem, 20),
        "energy": assembly_time(derived, 20),
        "empty": best(insert, 20),
    }
    return {name: seconds / 64**2 for name, seconds in times.items()}


def solve(elements: int, repeats: int = 1) -> dict[str, float]:
    plate(8).solve()
    solutions = []
    seconds = best(lambda: solutions.append(plate(elements).solve().displacement([0.5, 0.5])[2]), repeats)
    return {"seconds": seconds, "deflection": solutions[0], "gb": peak_gb()}


def reference(elements: int) -> dict[str, float]:
    """The paper's finest mesh, for the stretched sheet."""
    began = time.perf_counter()
    problem = uniaxial.shell(kl.ShellSpace(comm, uniaxial.surface(elements)), **uniaxial.TRUTH)
    force = problem.solve().reactions["u1"][0]
    return {"seconds": time.perf_counter() - began, "force": force, "gb": peak_gb()}


def factorization(path: str) -> dict[str, float]:
    """A numerical LU by MUMPS with its defaults, of a case's tangent; the analysis is not counted."""
    problem = Case(Path(path)).problems[0]
    problem.solve()
    matrix, pc = problem._path.state.tangent.matrix, PETSc.PC().create(comm)
    pc.setOperators(matrix)
    pc.setType("lu")
    pc.setFactorSolverType("mumps")
    pc.setUp()
    return {"seconds": best(lambda: (matrix.scale(1.0001), pc.setUp()), 10)}


def noisy(path: str, seed: int) -> dict[str, float]:
    """A case with 1 % noise, identified under the defaults."""
    case = Case(Path(path))
    [exact] = case.experiments()
    data = kl.virtual.add_noise(exact.measurements, relative=0.01, seed=seed)
    result = kl.identify(kl.Experiment(exact.problem, data), case.unknowns)
    assert result.converged
    return {"seconds": result.seconds}


def _sheet(elements: int, material: int, data: list[kl.Measurement]) -> tuple[kl.Experiment, kl.Unknown]:
    space = kl.ShellSpace(comm, uniaxial.surface(elements))
    mu = fem.Function(kl.material_space(space, material))
    mu.x.array[:] = 1.0
    return kl.Experiment(uniaxial.shell(space, mu), data), kl.Unknown(mu, (0.1, 5.0))


def _sheet_states(elements: int, loads: tuple[float, ...]) -> list[kl.Solution]:
    problem = uniaxial.shell(kl.ShellSpace(comm, uniaxial.surface(elements)), **uniaxial.TRUTH)
    return [problem.solve(load) for load in loads]


def iteration() -> dict[str, float]:
    """The mean time between iterations, for two numbers of points."""
    states, times = _sheet_states(48, (0.25, 0.5, 0.75, 1.0)), {"130": np.inf, "514": np.inf}
    for points in 3 * list(times):
        data, stamps = [kl.virtual.measure(state, int(points), reactions={"u1": "x"}) for state in states], []
        options = {"regularization": "none", "callback": lambda *_, at=stamps: at.append(time.perf_counter())}
        kl.identify(*_sheet(16, 8, data), **options)
        times[points] = min(times[points], np.mean([later - earlier for earlier, later in pairwise(stamps)]))
    return times


def placing(folder: str) -> dict[str, float]:
    """Reading a million points of the wall, and finding them on it."""
    surface, path = wall.surface(56), Path(folder) / "million.csv"
    rng = np.random.default_rng(0)
    rows = np.hstack([surface.evaluate(rng.uniform(size=(10**6, 2))), rng.normal(0, 0.01, (10**6, 3))])
    np.savetxt(path, rows, "%.8g", ",", header="x,y,z,ux,uy,uz", comments="")
    return {"seconds": best(lambda: Cloud.placed(comm, kl.read_measurement(path), Projector(surface)), 2)}


def many_unknowns() -> dict[str, float]:
    exact = kl.virtual.measure(_sheet_states(192, (1.0,))[0], 258, reactions={"u1": "x"})
    result = kl.identify(*_sheet(128, 128, kl.virtual.add_noise([exact], relative=0.002)))
    estimate = result.parameters["mu"]
    return {
        "unknowns": len(estimate.values),
        "converged": result.converged,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "error": kl.virtual.errors(estimate, uniaxial.inclusion)[1],
        "gb": peak_gb(),
    }


if __name__ == "__main__":
    figures = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if comm.rank == 0:
        print(json.dumps(figures, default=float))
