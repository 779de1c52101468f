"""Find a stiff spot in a closed tube, once across its seam and once away from it.

A rubber tube, pinned at both ends, is inflated in two steps and measured all around with 1 % noise. In one
spot it is twice as stiff. CAD closes such a tube with a seam at u = 0 and has further joints at each quarter,
none of which may show in the result. So the spot is put on the seam, and then midway between two joints.

python demos/tube_seam.py [--seeds N] [--penalty NAME] [--out DIR]
"""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl

TUBE = kl.tube(radius=1.0, length=3.0)
SPOTS = {"across the seam": 0.0, "away from it": 225.0}  # the angle of the centre, in degrees


def degrees(uv: np.ndarray) -> np.ndarray:
    """The angle around the tube, which is not quite in proportion to u."""
    return np.degrees(np.angle(TUBE.evaluate(uv) @ [1, 1j, 0]))


def grid(around: int, along: int) -> tuple[list[float], list[float]]:
    """The u and v of lines at equal distances, so that both spots are meshed and measured alike."""
    angles = np.linspace(0, 2 * np.pi, around + 1)[1:-1]
    u = TUBE.project(np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(angles)]))[0][:, 0]
    return [0.0, *u.round(9), 1.0], list(np.linspace(0, 1, along + 1))


def bump(x: np.ndarray, centre: float) -> np.ndarray:
    """One in the centre of the spot, and zero from 45° and from a quarter of the length on."""
    around = (degrees(x[:2].T) - centre + 180) % 360 - 180
    return np.cos(np.pi / 2 * np.hypot(around / 45, 4 * (x[1] - 0.5)).clip(max=1)) ** 2


def tube(space: kl.ShellSpace, mu: Any) -> kl.ShellProblem:
    law = kl.NeoHooke(mu=mu, T=0.05)
    return kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[kl.Pressure(0.025)])


def space_of(elements: int) -> kl.ShellSpace:
    return kl.ShellSpace(MPI.COMM_WORLD, TUBE.refined(degree=3, knots=grid(elements, elements)))


def find_spot(centre: float, elements: int, seeds: int, penalty: str) -> tuple[np.ndarray, np.ndarray, float]:
    """The material nodes, μ there for the first seed, and the rms relative error in the spot over all."""
    real = tube(space_of(3 * elements // 2), lambda x: 1 + bump(x, centre))
    u, v = grid(240, 120)
    uv = np.dstack(np.meshgrid(u[1::2], v[1::2])).reshape(-1, 2)
    exact = [kl.virtual.measure(real.solve(load), uv) for load in (0.5, 1.0)]
    # Noise in proportion to x and to y would favour the spot that faces along an axis.
    noise = 0.01 * np.linalg.norm(real.solution.displacement(uv), axis=1).mean()

    space, found = space_of(elements), []
    mu = fem.Function(kl.material_space(space, knots=grid(elements, elements // 2)))
    for seed in range(seeds):
        mu.x.array[:] = 1.5
        data = kl.virtual.add_noise(exact, absolute=noise, seed=seed)
        unknown = kl.Unknown(mu, bounds=(0.2, 10.0), penalty=penalty)
        result = kl.identify(kl.Experiment(tube(space, mu), data), unknown)
        assert result.converged
        found.append(result.parameters["mu"].values)

    nodes = result.parameters["mu"].uv
    spot = bump(nodes.T, centre)
    inside = (spot > 1e-9) & (nodes[:, 0] < 1)  # the seam's nodes count once
    return nodes, found[0], float(np.sqrt(np.mean((np.array(found) / (1 + spot) - 1)[:, inside] ** 2)))


def main(elements: int = 24, seeds: int = 1, out: Path | None = None, penalty: str = "auto") -> float:
    """The error across the seam, over the error away from it."""
    errors, figure = [], Figure(figsize=(8.5, 2.5), layout="constrained")
    for (name, centre), axes in zip(SPOTS.items(), figure.subplots(1, 2, sharey=True), strict=True):
        nodes, mu, error = find_spot(centre, elements, seeds, penalty)
        errors.append(error)
        colours = axes.tricontourf(*nodes.T, mu, np.linspace(0.85, 2.15, 14), extend="both")
        axes.set(title=name, xlabel="u, around the tube")
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: μ in the spot is off by {error:.2%} (rms)")
    figure.axes[0].set_ylabel("v, along it")
    figure.colorbar(colours, label="identified μ", ticks=[1, 1.5, 2])

    if MPI.COMM_WORLD.rank == 0:
        print(f"ratio: {errors[0] / errors[1]:.3f}")
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            figure.savefig(out / "applications-tube-seam.png", dpi=85)
    return errors[0] / errors[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the noise to identify")
    parser.add_argument("--penalty", choices=["auto", "curvature", "total-variation"], default="auto")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    assert 1 / 1.2 < main(**vars(parser.parse_args())) < 1.2
