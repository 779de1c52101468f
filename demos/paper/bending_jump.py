"""Pure bending: find a bending stiffness c that halves within 1 % of the strip's length.

The strip is that of `bending.py`. Three material elements, with lines where the jump is, need only four
unknowns. The defaults are the paper's case 2.8 with twice the elements, so that two of them span the jump.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import Parameter

from . import bending, pictures

KNOTS = (0.0, 0.5, 0.51, 1.0)


def jump(x: np.ndarray) -> np.ndarray:
    return np.interp(x[0], KNOTS, [2e-3, 2e-3, 1e-3, 1e-3])


TRUTH = {"c": jump}
START = {"c": 2e-3}
BOUNDS = bending.BOUNDS
surface = bending.surface


def shell(space: kl.ShellSpace, c: Parameter) -> kl.ShellProblem:
    # The paper gives no moment here. This one has the curvatures that it reports.
    return bending.shell(space, c, moment=0.25e-3)


def main(elements: int = 200, fine: int = 4096, points: int = 4098, out: Path | None = None) -> float:
    """Identify c on the three material elements, and return its mean error."""
    exact = shell(kl.ShellSpace(MPI.COMM_WORLD, surface(fine)), **TRUTH)
    measurements = [kl.virtual.measure(exact.solve(load), (points, 1)) for load in (0.25, 0.5, 0.75, 1.0)]

    space = kl.ShellSpace(MPI.COMM_WORLD, surface(elements))
    c = fem.Function(kl.material_space(space, knots=[KNOTS, (0.0, 1.0)]))
    c.x.array[:] = START["c"]
    unknown = kl.Unknown(c, BOUNDS["c"], symmetry="v")
    result = kl.identify(kl.Experiment(shell(space, c), measurements), unknown, regularization="none")

    pictures.profile(result, TRUTH, out, "bending-jump")
    _, mean = kl.virtual.errors(result.parameters["c"], jump)
    assert mean < 1.15 * 0.00089, "the paper has 0.089 % with 100 elements"
    return mean


if __name__ == "__main__":
    pictures.run(main, __doc__)
