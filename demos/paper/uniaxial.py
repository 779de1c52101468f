"""Uniaxial tension: find a stiff inclusion in a rubber sheet that is stretched to twice its length.

The sheet is driven by a displacement, so any multiple of its shear modulus μ gives the same motion. The
measured force on the pulled edge sets the scale. The defaults are the paper's case 1.2.
"""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import Parameter

from . import pictures


def inclusion(x: np.ndarray) -> np.ndarray:
    """2 in the middle of the sheet, falling to 1 at a radius of 0.35."""
    radius = np.hypot(x[0] - 0.5, x[1] - 0.5)
    return 1.5 + 0.5 * np.cos(np.pi * np.minimum(radius / 0.35, 1))


TRUTH = {"mu": inclusion}
START = {"mu": 1.0}
BOUNDS = {"mu": (0.1, 5.0)}
REACTIONS = {"u1": "x"}


def surface(elements: int) -> kl.Surface:
    return kl.rectangle(1.0, 1.0).refined(elements, degree=2)


def shell(space: kl.ShellSpace, mu: Parameter, more: Sequence[kl.Pinned] = ()) -> kl.ShellProblem:
    supports = [
        kl.Pinned("u0"),
        kl.Pinned("u1", displacement=(1.0, 0.0, 0.0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return kl.ShellProblem(space, kl.NeoHookeCanham(mu=mu, c=1e-3), supports=[*supports, *more])


def main(elements: int = 16, fine: int = 128, points: int = 130, out: Path | None = None) -> float:
    """Identify μ on 8 × 8 material elements, and return its mean error."""
    # The experiment: a much finer mesh, with the exact field.
    exact = shell(kl.ShellSpace(MPI.COMM_WORLD, surface(fine)), **TRUTH).solve()
    measurement = kl.virtual.measure(exact, points, reactions=REACTIONS)

    space = kl.ShellSpace(MPI.COMM_WORLD, surface(elements))
    mu = fem.Function(kl.material_space(space, 8))
    mu.x.array[:] = START["mu"]
    experiment = kl.Experiment(shell(space, mu), [measurement])
    result = kl.identify(experiment, kl.Unknown(mu, BOUNDS["mu"]), regularization="none")

    pictures.maps(result, TRUTH, out, "uniaxial")
    _, mean = kl.virtual.errors(result.parameters["mu"], inclusion)
    assert mean < 1.15 * 0.0153, "the paper has 1.53 %"
    return mean


if __name__ == "__main__":
    pictures.run(main, __doc__)
