"""Accuracy and error bars of an abdominal wall that is first imaged under pressure, over many draws of noise.

The wall is the paper's, with E from 20 to 40 kPa. Its states come from a finer mesh that starts unloaded.
The fit gets the shape at 30 or 60 % of the final pressure, and two levels from there on, with this noise:

    paper    each displacement component is off by up to 1 % of itself
    images   each image, the first too, has a normal error of 1 % of the last level's rms displacement
    scans    no point is tracked, and the error is 0.2 % of the largest displacement

python demos/in_vivo.py [--draws 50] [--elements 28] [--noise paper images scans]
"""

import argparse
import itertools
import time
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl

KNOTS = np.repeat([0.0, 1.0], 3)
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 71)] * 2, indexing="ij"), -1).reshape(-1, 2)
NOISES = "paper", "images", "scans"


def modulus(x: np.ndarray) -> np.ndarray:
    return np.interp(x[0], np.array([1, 3, 4, 6]) / 7, [2e4, 4e4, 4e4, 2e4])


def wall(space: kl.ShellSpace, E: object, carried: float = 0.0) -> kl.ShellProblem:
    law = kl.Koiter(E=E, T=lambda x: 0.015 - 0.005 * (2 * x[1] - 1) ** 2, nu=0.5)
    supports, loads = [kl.Pinned("all")], [kl.Pressure(1600.0)]
    return kl.ShellProblem(space, law, supports=supports, loads=loads, reference_load_factor=carried)


def unloaded_shape() -> kl.Surface:
    s, t = np.meshgrid([-1.0, 0.0, 1.0], [-1.0, 0.0, 1.0], indexing="ij")
    s2, t2 = 2 * s**2 - 1, 2 * t**2 - 1
    points = np.dstack([0.14 * s * (1 - 0.1 * t2), 0.13 * t, 0.06 * (1 - s2) + 0.02 * (1 - t2)])
    return kl.Surface(kl.Patch((KNOTS, KNOTS), points))


class Study:
    """The true wall, imaged at the load factor `carried`."""

    def __init__(self, carried: float, elements: int, E: object = modulus) -> None:
        truth = wall(kl.ShellSpace(MPI.COMM_SELF, unloaded_shape().refined(63)), E)
        first, *later = (truth.solve(factor) for factor in np.linspace(carried, 1, 3))
        self.carried, self.surface = carried, kl.virtual.surface_of(first, elements)
        self.tracked = [kl.virtual.measure(state, 50, reference=first) for state in later]
        self.scans = [kl.virtual.measure(state, 50, tracked=False) for state in later]

    def measured(self, noise: str, seed: int) -> list[kl.Measurement]:
        lengths = np.linalg.norm(self.tracked[-1].displacements, axis=1)
        if noise == "paper":
            return kl.virtual.add_noise(self.tracked, relative=0.01, seed=seed)
        if noise == "images":
            std = 0.01 * np.sqrt(np.mean(lengths**2))
            return kl.virtual.add_noise(self.tracked, absolute=std, common=std, seed=seed)
        return kl.virtual.add_noise(self.scans, absolute=0.002 * lengths.max(), seed=seed)

    def identify(
        self, comm: MPI.Intracomm, noise: str, seed: int, constant: bool = False
    ) -> kl.Identification:
        space = kl.ShellSpace(comm, self.surface)
        E = fem.Function(kl.material_space(space, 7))
        E.x.array[:] = 6e4
        experiment = kl.Experiment(wall(space, E, self.carried), self.measured(noise, seed))
        return kl.identify(experiment, kl.Unknown(E, (5e3, 2e5), constant=constant))

    def statistics(self, noise: str, draws: int) -> tuple[float, float, float]:
        """The mean error and the bias on a dense grid, and the coverage of the 95 % intervals."""

        def draw(comm: MPI.Intracomm, seed: int) -> list[float]:
            from scipy.interpolate import RegularGridInterpolator

            result = self.identify(comm, noise, seed)
            assert result.converged
            found, lines = result.parameters["E"], [np.linspace(0, 1, 8)] * 2
            errors = RegularGridInterpolator(lines, found.values.reshape(8, 8))(GRID) / modulus(GRID.T) - 1
            covered = abs(found.values - modulus(found.uv.T)) <= 1.96 * found.std
            return [abs(errors).mean(), errors.mean(), covered.mean()]

        return tuple(np.mean(kl.virtual.repeat(draw, draws), axis=0))


def cost(study: Study, unloaded: Study, noise: str, draws: int) -> float:
    """The processor time of some draws, over that from an unloaded reference. They take turns."""
    seconds = {study: 0.0, unloaded: 0.0}
    for seed, item in itertools.product(range(draws), seconds):
        began = time.process_time()
        item.identify(MPI.COMM_SELF, noise, seed)
        seconds[item] += time.process_time() - began
    return seconds[study] / seconds[unloaded]


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def main(
    draws: int = 50, elements: int = 28, noises: Sequence[str] = NOISES
) -> dict[tuple[str, float], tuple]:
    """The statistics by noise and reference load factor."""
    table, unloaded = {}, Study(0.0, elements)
    for carried in 0.3, 0.6:
        study = Study(carried, elements)
        say(f"First image at {carried:.0%}")
        for noise in noises:
            table[noise, carried] = error, bias, coverage = study.statistics(noise, draws)
            times = cost(study, unloaded, noise, min(draws, 6))
            say(f"  {noise:7} error {error:.2%}, bias {bias:+.2%}, coverage {coverage:.1%}, cost {times:.2f}")
        if "scans" in noises:
            uniform = Study(carried, elements, 3e4).identify(MPI.COMM_WORLD, "scans", 0, constant=True)
            say(f"  a uniform E from scans: error {uniform.parameters['E'].mean / 3e4 - 1:+.2%}")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--elements", type=int, default=28)
    parser.add_argument("--noise", nargs="+", choices=NOISES, default=NOISES)
    main(*vars(parser.parse_args()).values())
