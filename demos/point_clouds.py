"""Identify the stiffness of an abdominal wall from nothing but spoiled point clouds.

The wall is inflated in four steps. Each step is seen as a cloud with 1 % noise, in which 20 % of the points
are lost and 2 % are gross outliers, and between steps the wall drifts in front of the cameras. Neither the
shape nor the supports are known: `fit_surface` finds the one, and `Measured` stands in for the other.

python demos/point_clouds.py [--seeds N] [--unknown-thickness] [--turned] [--out DIR]
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import dolfinx_klshell as kl

PRESSURE = kl.Pressure(1600.0)  # all in m and Pa


def true_E(x: np.ndarray) -> np.ndarray:
    return np.interp(7 * x[0], [1, 3, 4, 6], [20e3, 40e3, 40e3, 20e3])


def true_T(x: np.ndarray) -> np.ndarray:
    return 0.015 - 0.005 * (2 * x[1] - 1) ** 2


def true_wall() -> kl.Surface:
    """x = 0.14 s (1 − 0.1 t²), y = 0.13 t and z = 0.06 (1 − s²) + 0.02 (1 − t²), for s and t in [−1, 1]."""
    s, t = np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij")
    s2, t2 = 2 * s**2 - 1, 2 * t**2 - 1  # the Bézier coefficients of the squares
    points = np.dstack([0.14 * s * (1 - 0.1 * t2), 0.13 * t, 0.06 * (1 - s2) + 0.02 * (1 - t2)])
    return kl.Surface(kl.Patch(([0, 0, 0, 1, 1, 1],) * 2, points))


def inflate(elements: int, points: int) -> list[kl.Measurement]:
    """The exact clouds, whole on every rank."""
    space = kl.ShellSpace(MPI.COMM_WORLD, true_wall().refined(elements, degree=3))
    law = kl.Koiter(E=true_E, T=true_T, nu=0.5)
    wall = kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[PRESSURE])
    uv = np.mgrid[0 : 1 : points * 1j, 0 : 1 : points * 1j].reshape(2, -1).T
    x = space.surface.evaluate(uv)
    return [kl.Measurement(x, wall.solve(load).displacement(uv), load) for load in (0.25, 0.5, 0.75, 1.0)]


def spoil(exact: list[kl.Measurement], frame: Rotation, seed: int) -> list[kl.Measurement]:
    """What cameras that stand in another frame would report."""
    rng, clouds = np.random.default_rng(seed), []
    for level in kl.virtual.add_noise(exact, relative=0.01, seed=seed):
        x, u = level.points + rng.normal(0, 2e-5, level.points.shape), level.displacements
        size = np.abs(u).max()
        u = Rotation.from_rotvec(rng.normal(0, 0.01, 3)).apply(x + u) + rng.normal(0, 0.003, 3) - x
        fate = rng.random(len(x))
        wrong, lost = fate < 0.02, fate > 0.8
        u[wrong] += rng.normal(0, size, (wrong.sum(), 3))
        x[wrong] += rng.normal(0, 0.002, (wrong.sum(), 3))
        u[lost] = np.nan
        clouds.append(kl.Measurement(frame.apply(x), frame.apply(u), level.load_factor, crop=True))
    return clouds


def identify(
    clouds: list[kl.Measurement], frame: Rotation, elements: int, unknown_thickness: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The (u, v) of the material nodes on the true wall, and E there."""
    surface = kl.fit_surface(clouds[0].points).surface.refined(elements)

    def on_true_wall(uv: np.ndarray) -> np.ndarray:
        """Only to look up the true fields: the fitted surface has parameters of its own."""
        return true_wall().project(frame.inv().apply(surface.evaluate(uv)))[0]

    space = kl.ShellSpace(MPI.COMM_WORLD, surface)
    Q = kl.material_space(space, elements=elements // 2)
    E, T = fem.Function(Q), fem.Function(Q)
    E.x.array[:] = 15e3
    unknowns = [kl.Unknown(E, bounds=(5e3, 1e5))]
    if unknown_thickness:
        T.x.array[:] = 0.02
        unknowns.append(kl.Unknown(T, bounds=(0.005, 0.05)))
    else:
        T.interpolate(lambda x: true_T(on_true_wall(x[:2].T).T))

    # The fitted normal may point either way, but the wall is known to bulge toward the cameras.
    _, a_u, a_v = surface.evaluate([0.5, 0.5], order=1)[0]
    pressure = kl.Pressure(PRESSURE.value * np.sign(np.cross(a_u, a_v) @ frame.apply([0, 0, 1])))
    wall = kl.ShellProblem(
        space, kl.Koiter(E=E, T=T, nu=0.5), supports=[kl.Measured("all", clouds)], loads=[pressure]
    )
    result = kl.identify(kl.Experiment(wall, clouds), unknowns, loss="robust")
    assert result.converged
    return on_true_wall(result.parameters["E"].uv), result.parameters["E"].values


def draw(cloud: kl.Measurement, uv: np.ndarray, E: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(8.5, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    size = 1e3 * np.linalg.norm(cloud.displacements, axis=1)
    dots = left.scatter(*cloud.points.T[:2], c=size, s=4, vmax=1.2 * np.quantile(size, 0.95))
    left.set(xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(dots, label="measured displacement (mm)", extend="max")
    u = np.linspace(0, 1, 8)
    right.plot(u, true_E(u[None]) / 1e3, label="true")
    right.plot(uv[:, 0], E / 1e3, "k.", label="identified")
    right.set(xlabel="u", ylabel="E (kPa)")
    right.legend(frameon=False, loc="lower center")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=85)


def main(
    elements: int = 24,
    points: int = 100,
    seeds: int = 1,
    unknown_thickness: bool = False,
    turned: bool = False,
    out: Path | None = None,
) -> list[float]:
    """The mean relative error of E, for each seed."""
    frame = Rotation.from_rotvec([1.9, -0.7, 0.8] if turned else [0.0, 0.0, 0.0])
    exact, errors = inflate(2 * elements, points), []
    for seed in range(seeds):
        clouds = spoil(exact, frame, seed)
        uv, E = identify(clouds, frame, elements, unknown_thickness)
        error = np.abs(E / true_E(uv.T) - 1)
        errors.append(float(error.mean()))
        if MPI.COMM_WORLD.rank == 0:
            print(f"seed {seed}: E is off by {error.mean():.2%} on average, and by {error.max():.1%} at most")
            if out is not None and seed == 0:
                draw(clouds[-1], uv, E, out / "applications-point-clouds.png")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the errors to identify")
    parser.add_argument("--unknown-thickness", action="store_true", help="identify T as well")
    parser.add_argument("--turned", action="store_true", help="give the clouds in a rotated frame")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    assert max(main(**vars(parser.parse_args()))) < 0.05
