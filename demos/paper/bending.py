"""Pure bending: find the gradually varying bending stiffness c of a strip that end moments roll up.

Nothing varies across the strip, so one element spans its width and the points lie on its middle line. The
material mesh can represent the field exactly. The defaults are the paper's case 2.1.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import Parameter

from . import pictures


def trough(x: np.ndarray) -> np.ndarray:
    """0.001 at the ends, and 40 % less in the middle."""
    return np.interp(x[0], [1 / 8, 3 / 8, 5 / 8, 7 / 8], [1e-3, 0.6e-3, 0.6e-3, 1e-3])


TRUTH = {"c": trough}
START = {"c": 2e-3}
BOUNDS = {"c": (0.4e-3, 5e-3)}


def surface(elements: int) -> kl.Surface:
    return kl.rectangle(4.0, 1.0).refined((elements, 1), degree=2)


def shell(space: kl.ShellSpace, c: Parameter, moment: float = 0.5e-3) -> kl.ShellProblem:
    # The paper prints a moment of 0.5e-4, but the curvatures that it reports are those of 0.5e-3.
    return kl.ShellProblem(
        space,
        kl.NeoHookeCanham(mu=1.0, c=c),
        supports=[kl.Pinned("u0"), kl.Pinned("u1", components="z")],
        loads=[kl.Moment(["u0", "u1"], moment)],
    )


def main(elements: int = 64, fine: int = 4096, points: int = 4098, out: Path | None = None) -> float:
    """Identify c on 8 material elements, and return its mean error."""
    exact = shell(kl.ShellSpace(MPI.COMM_WORLD, surface(fine)), **TRUTH).solve()
    measurement = kl.virtual.measure(exact, (points, 1))

    space = kl.ShellSpace(MPI.COMM_WORLD, surface(elements))
    c = fem.Function(kl.material_space(space, (8, 1)))
    c.x.array[:] = START["c"]
    unknown = kl.Unknown(c, BOUNDS["c"], symmetry="v")  # the same value on both long edges
    result = kl.identify(kl.Experiment(shell(space, c), [measurement]), unknown, regularization="none")

    pictures.profile(result, TRUTH, out, "bending")
    _, mean = kl.virtual.errors(result.parameters["c"], trough)
    assert mean < 1.15 * 0.00029, "the paper has 0.029 %"
    return mean


if __name__ == "__main__":
    pictures.run(main, __doc__)
