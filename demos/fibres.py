"""Identify the direction and the stiffness of fibres together, from two experiments.

A square of tissue has one family of fibres, whose angle and stiffness k₁ both vary over it. In one experiment
the square is inflated, and in the other it is stretched between two grips that measure the force. Both are
seen with 1 % noise. The two models share their `Function`s, which makes them one material.

python demos/fibres.py [--seeds N] [--out DIR]
"""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl

SQUARE = kl.rectangle(40.0, 40.0)  # all in mm and MPa


def true_angle(x: np.ndarray) -> np.ndarray:
    return 30 + 20 * np.sin(np.pi * x[0]) * np.cos(np.pi * x[1])


def true_k1(x: np.ndarray) -> np.ndarray:
    return 0.2 + 0.2 * np.exp(-((x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2) / 0.1)


def experiments(space: kl.ShellSpace, angle: Any, k1: Any) -> list[kl.ShellProblem]:
    """The inflation and the stretch."""
    law = kl.GasserOgdenHolzapfel(mu=0.1, k1=k1, k2=2.0, angle=angle, mirror=0, T=1.0)
    grips = [
        kl.Pinned("u0"),
        kl.Pinned("u1", displacement=(8, 0, 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return [
        kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[kl.Pressure(0.005)]),
        kl.ShellProblem(space, law, supports=grips),
    ]


def draw(uv: np.ndarray, angle: np.ndarray, k1: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    x, y, _ = SQUARE.evaluate(uv).T
    fields = {"true": (true_angle(uv.T), true_k1(uv.T)), "identified": (angle, k1)}
    for axes, (name, (degrees, stiffness)) in zip(figure.subplots(1, 2), fields.items(), strict=True):
        colours = axes.tricontourf(x, y, stiffness, np.linspace(0.18, 0.42, 13), extend="both")
        axes.quiver(x, y, 1, 1, angles=degrees, pivot="mid", color="w", headaxislength=0, headlength=0)
        axes.set(title=name, aspect="equal", xlabel="x (mm)")
    figure.axes[0].set_ylabel("y (mm)")
    figure.colorbar(colours, label="k₁ (MPa)")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=85)


def main(elements: int = 16, seeds: int = 1, out: Path | None = None) -> tuple[float, float]:
    """The mean error of the angle in degrees, and the mean relative error of k₁, for the worst seed."""
    fine = kl.ShellSpace(MPI.COMM_WORLD, SQUARE.refined(2 * elements, degree=3))
    inflation, stretch = experiments(fine, true_angle, true_k1)
    exact = [kl.virtual.measure(inflation.solve(load), 60) for load in (0.5, 1.0)]
    exact += [kl.virtual.measure(stretch.solve(load), 60, reactions={"u1": "x"}) for load in (0.5, 1.0)]

    space = kl.ShellSpace(MPI.COMM_WORLD, SQUARE.refined(elements, degree=3))
    Q = kl.material_space(space, elements=elements // 2)
    angle, k1 = fem.Function(Q), fem.Function(Q)
    inflation, stretch = experiments(space, angle, k1)
    errors = []
    for seed in range(seeds):
        angle.x.array[:], k1.x.array[:] = 0.0, 0.1
        data = kl.virtual.add_noise(exact, relative=0.01, seed=seed)
        both = [kl.Experiment(inflation, data[:2]), kl.Experiment(stretch, data[2:])]
        # The misfit has local minima in an angle, so the best uniform material is the start for the fields.
        for constant in (True, False):
            unknowns = [
                kl.Unknown(angle, bounds=(-90, 90), constant=constant),
                kl.Unknown(k1, bounds=(0.01, 5.0), constant=constant),
            ]
            result = kl.identify(both, unknowns, tolerance=1e-2 if constant else 1e-5)
        assert result.converged

        direction, stiffness = result.parameters["angle"], result.parameters["k1"]
        degrees = np.abs(direction.values - true_angle(direction.uv.T)).mean()
        errors.append([degrees, kl.virtual.errors(stiffness, true_k1)[1]])
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"seed {seed}: on average the angle is off by {degrees:.2f}°, and k₁ by {errors[-1][1]:.2%}"
            )
            if out is not None and seed == 0:
                draw(direction.uv, direction.values, stiffness.values, out / "applications-fibres.png")
    return tuple(np.max(errors, axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the noise to identify")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    degrees, relative = main(**vars(parser.parse_args()))
    assert degrees < 3 and relative < 0.05
