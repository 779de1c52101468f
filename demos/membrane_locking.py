"""Measure membrane locking: how much too stiff a mesh becomes as a curved shell gets thinner.

A thin shell bends without stretching where it can. Splines on a curved surface cannot quite do that, and the
stretch that remains costs (R/T)² times more than bending. The roof is held mostly by membrane forces, and the
hemisphere bends almost freely, which is the worst case.

python demos/membrane_locking.py [--out DIR]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from shell_problems import hemisphere, scordelis_lo_roof

PROBLEMS = {"roof": (scordelis_lo_roof, 25.0), "hemisphere": (hemisphere, 10.0)}  # with their radii


def main(
    slenderness: Sequence[float] = (100, 1000, 10000),
    degrees: Sequence[int] = (2, 3, 4),
    meshes: Sequence[int] = (8, 16, 32),
    reference: tuple[int, int] = (48, 5),
    out: Path | None = None,
) -> dict[tuple[str, int, int], np.ndarray]:
    """By problem, degree and elements: the displacement over that of the `reference` mesh, for each R/T."""
    ratios, lines = {}, [f"{'R/T':34}" + "".join(f"{ratio:8g}" for ratio in slenderness)]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (name, (build, radius)) in zip(figure.subplots(1, 2), PROBLEMS.items(), strict=True):
        thicknesses = radius / np.array(slenderness)
        converged = np.array([build(*reference, T).linear() for T in thicknesses])
        for degree in degrees:
            for elements, style in zip(meshes, [":", "--", "-"], strict=False):
                found = np.array([build(elements, degree, T).linear() for T in thicknesses]) / converged
                ratios[name, degree, elements], label = found, f"degree {degree}, {elements}²"
                lines.append(f"{name:12}{label:22}" + "".join(f"{ratio:8.3f}" for ratio in found))
                axes.semilogx(slenderness, found, f"C{degree - 2}o{style}", markersize=3, label=label)
        axes.set(title=name, xlabel="radius / thickness", ylabel="displacement / converged value")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)

    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            figure.savefig(out / "verification-locking.png", dpi=85)
    return ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    ratios = main(out=parser.parse_args().out)
    assert all(abs(ratios[name, 4, 32] - 1).max() < 0.01 for name in PROBLEMS)
