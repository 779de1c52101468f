"""Sheet inflation: find the shear modulus μ and the bending stiffness c of a pinned sheet together.

Both fields have the inclusion of `uniaxial.py`. Bending carries more of a small pressure and stretching more
of a large one, so four load levels tell the fields apart. The defaults are the paper's case 3.4.
"""

from pathlib import Path

from mpi4py import MPI

from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import Parameter

from . import pictures, uniaxial

TRUTH = {"mu": uniaxial.inclusion, "c": lambda x: 1e-3 * uniaxial.inclusion(x)}
START = {"mu": 1.0, "c": 1e-3}
BOUNDS = {"mu": (0.1, 5.0), "c": (0.4e-3, 5e-3)}
surface = uniaxial.surface


def shell(space: kl.ShellSpace, mu: Parameter, c: Parameter, pressure: float = 0.5) -> kl.ShellProblem:
    law = kl.NeoHookeCanham(mu=mu, c=c)
    return kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[kl.Pressure(pressure)])


def main(elements: int = 32, fine: int = 128, points: int = 130, out: Path | None = None) -> float:
    """Identify μ and c on 8 × 8 material elements, and return the larger of their mean errors."""
    exact = shell(kl.ShellSpace(MPI.COMM_WORLD, surface(fine)), **TRUTH)
    measurements = [kl.virtual.measure(exact.solve(load), points) for load in (0.25, 0.5, 0.75, 1.0)]

    space = kl.ShellSpace(MPI.COMM_WORLD, surface(elements))
    Q = kl.material_space(space, 8)
    mu, c = fem.Function(Q), fem.Function(Q)
    mu.x.array[:], c.x.array[:] = START["mu"], START["c"]
    unknowns = [kl.Unknown(mu, BOUNDS["mu"], symmetry="uv"), kl.Unknown(c, BOUNDS["c"], symmetry="uv")]
    result = kl.identify(kl.Experiment(shell(space, mu, c), measurements), unknowns, regularization="none")

    pictures.maps(result, TRUTH, out, "inflation")
    mean = {name: kl.virtual.errors(result.parameters[name], TRUTH[name])[1] for name in TRUTH}
    assert mean["mu"] < 1.15 * 0.0198 and mean["c"] < 1.15 * 0.0242, "the paper has 1.98 % and 2.42 %"
    return max(mean.values())


if __name__ == "__main__":
    pictures.run(main, __doc__)
