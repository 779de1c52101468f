"""Abdominal wall: find Young's modulus E and the thickness T of a curved wall under 12 mmHg of pressure.

The paper's geometry is not published, so a dome of a similar kind stands in for it. The start is far off:
E is up to 7 times too small and T up to 4 times too large. Units are m and Pa. The defaults are case 4.2.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import Parameter

from . import pictures

TRUTH = {
    "E": lambda x: np.interp(7 * x[0], [1, 3, 4, 6], [20e3, 40e3, 40e3, 20e3]),
    "T": lambda x: 0.015 - 0.005 * (2 * x[1] - 1) ** 2,
}
START = {"E": 6e3, "T": 0.04}
BOUNDS = {"E": (5e3, 100e3), "T": (0.005, 0.05)}


def surface(elements: int, taper: float = 0.1) -> kl.Surface:
    """x = 0.14 s (1 − taper t²), y = 0.13 t, z = 0.06 (1 − s²) + 0.02 (1 − t²); s = 2u − 1, t = 2v − 1."""
    # The quadratic Bézier coefficients of each monomial.
    s, t = np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij")
    s2, t2 = np.meshgrid([1, -1, 1], [1, -1, 1], indexing="ij")
    net = np.stack([0.14 * s * (1 - taper * t2), 0.13 * t, 0.06 * (1 - s2) + 0.02 * (1 - t2)], axis=-1)
    knots = [0, 0, 0, 1, 1, 1]
    return kl.Surface(kl.Patch((knots, knots), net)).refined(elements, degree=2)


def shell(space: kl.ShellSpace, E: Parameter, T: Parameter) -> kl.ShellProblem:
    law = kl.Koiter(E=E, T=T, nu=0.5)
    return kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[kl.Pressure(1600.0)])


def main(elements: int = 56, fine: int = 168, points: int = 170, out: Path | None = None) -> float:
    """Identify E and T on 7 × 7 material elements, and return the larger of their mean errors."""
    exact = shell(kl.ShellSpace(MPI.COMM_WORLD, surface(fine)), **TRUTH)
    measurements = [kl.virtual.measure(exact.solve(load), points) for load in (0.25, 0.5, 0.75, 1.0)]

    space = kl.ShellSpace(MPI.COMM_WORLD, surface(elements))
    Q = kl.material_space(space, 7)
    E, T = fem.Function(Q), fem.Function(Q)
    E.x.array[:], T.x.array[:] = START["E"], START["T"]
    unknowns = [kl.Unknown(E, BOUNDS["E"]), kl.Unknown(T, BOUNDS["T"])]
    result = kl.identify(kl.Experiment(shell(space, E, T), measurements), unknowns, regularization="none")

    pictures.maps(result, TRUTH, out, "wall")
    mean = {name: kl.virtual.errors(result.parameters[name], TRUTH[name])[1] for name in TRUTH}
    assert mean["E"] < 1.15 * 0.0169 and mean["T"] < 1.15 * 0.0149, "the paper has 1.69 % and 1.49 %"
    return max(mean.values())


if __name__ == "__main__":
    pictures.run(main, __doc__)
