"""The forward convergence studies: the error of the displacement against the element size h.

Quadratic splines can converge as h³, and do so in the stretched sheet whose sides are guided. With free
sides, the singularities at its four corners lower the rate. Bending is of fourth order, which allows h².
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_klshell as kl

from . import bending, inflation, pictures, uniaxial

Shell = Callable[[kl.ShellSpace], kl.ShellProblem]

_stretched = partial(uniaxial.shell, **uniaxial.TRUTH)
STUDIES: dict[str, tuple[Callable[[int], kl.Surface], Shell]] = {
    "free sides": (uniaxial.surface, _stretched),
    "guided sides": (uniaxial.surface, partial(_stretched, more=[kl.Pinned(["v0", "v1"], components="y")])),
    "inflation": (inflation.surface, partial(inflation.shell, **inflation.TRUTH)),
    # The strip is refined along its length alone, and so can afford more.
    "strip, 16 × the elements": (lambda n: bending.surface(16 * n), partial(bending.shell, **bending.TRUTH)),
}

# Midpoints of a grid that shares no line with a mesh, since knots are more accurate than other points.
POINTS = (np.indices((301, 301)).reshape(2, -1).T + 0.5) / 301


def errors(name: str, meshes: Sequence[int], reference: int) -> np.ndarray:
    """Each mesh's relative L² distance from the solution on a much finer one. Collective."""
    surface, shell = STUDIES[name]
    *coarse, exact = (
        shell(kl.ShellSpace(MPI.COMM_WORLD, surface(elements))).solve().displacement(POINTS)
        for elements in (*meshes, reference)
    )
    return np.array([np.linalg.norm(u - exact) for u in coarse]) / np.linalg.norm(exact)


def rate(meshes: Sequence[int], error: np.ndarray) -> float:
    """The p of error ∝ hᵖ, fitted to the three finest meshes."""
    return -np.polyfit(np.log(meshes[-3:]), np.log(error[-3:]), 1)[0]


def main(
    meshes: Sequence[int] = (4, 8, 16, 32, 64), reference: int = 256, out: Path | None = None
) -> dict[str, float]:
    """Print the errors, and return each study's rate."""
    found = {name: errors(name, meshes, reference) for name in STUDIES}
    rates = {name: rate(meshes, error) for name, error in found.items()}

    pictures.say(pictures.header(["Elements", *meshes, "Rate"]))
    for name, error in found.items():
        pictures.say(pictures.row([name, *(f"{e:.2e}" for e in error), f"{rates[name]:.1f}"]))
    if out is not None:
        with pictures.panels(out, "convergence", 1, 1, scale=1.6) as ((ax,),):
            for name, error in found.items():
                ax.loglog(meshes, error, "o-", label=f"{name}: rate {rates[name]:.1f}")
            ax.set(xlabel="elements along a side", ylabel="relative error")
            ax.set_xticks(meshes, map(str, meshes))
            ax.set_xticks([], minor=True)
            ax.legend()

    assert rates["guided sides"] > 2.8, "the paper has h³"
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=int, default=256, help="elements along a side (default: 256)")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    main(**vars(parser.parse_args()))
