"""Comparisons with other solvers that need no file from outside the project.

references/ holds the minimizers of the paper's objective that a separate solver found, from exact
measurements that it had made on a much finer mesh. Here the measurements are made again.
"""

from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.io.demo import STUDIES

FOUR = 0.25, 0.5, 0.75, 1.0
# Elements for measuring, for fitting and for the material; points along a side; load factors.
CASES = {
    "uniaxial": (64, 16, 8, 130, [1.0]),
    "inflation": (96, 32, 8, 66, FOUR),
    "wall": (84, 56, 7, 86, FOUR),
}
BOUNDS = {"mu": (0.1, 5.0), "c": (4e-4, 5e-3), "E": (5e3, 1e5), "T": (0.005, 0.05)}
START = {"mu": 1.0, "c": 1e-3, "E": 2.5e4, "T": 0.012}


def test_the_plate_deflects_as_in_kratos(comm):
    space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(64, 2))
    law, loads = kl.Koiter(E=1e4, T=0.01, nu=0.3), [kl.SurfaceLoad((0.0, 0.0, 1.0))]
    solution = kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=loads).solve()
    assert solution.displacement([0.5, 0.5])[2] == pytest.approx(0.0617684736, rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_of_another_solver(comm, name):
    study, (fine, coarse, material, points, factors) = STUDIES[name], CASES[name]

    def problem(space, law):
        return kl.ShellProblem(space, law, supports=study.supports, loads=study.loads)

    truth, space = (kl.ShellSpace(comm, study.surface().refined(n, 2)) for n in (fine, coarse))
    shell = problem(truth, study.law)
    data = [kl.virtual.measure(shell.solve(f), points, reactions=study.reactions) for f in factors]
    fields = {key: fem.Function(kl.material_space(space, elements=material), name=key) for key in study.truth}
    for key, field in fields.items():
        field.x.array[:] = START[key]
    experiment = kl.Experiment(problem(space, study.law.with_parameters(**fields)), data)
    unknowns = [kl.Unknown(field, BOUNDS[key]) for key, field in fields.items()]
    result = kl.identify(experiment, unknowns, regularization="none")

    optimum = np.genfromtxt(Path(__file__).parent / f"references/{name}.csv", delimiter=",", names=True)
    for key in fields:
        assert result.parameters[key].values == pytest.approx(optimum[key], rel=5e-3)
