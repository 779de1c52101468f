"""Identify stiffness on surfaces that are fitted to what a camera or a scanner sees.

An inflated dome is seen through a rectangular window, and through an L-shaped one with a hole. A bent vessel
with a stiff spot is known only from a rough triangle mesh. Displacements have 1 % noise, and come from a
finer mesh than the one that fits them. All is in mm and MPa.

python demos/any_outline.py [dome] [vessel] [--seeds N] [--sparse] [--out DIR]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl
from dolfinx_klshell.fem import material

comm = MPI.COMM_WORLD
Field = Callable[[np.ndarray], np.ndarray]  # of positions (n, 3)


def spot(center: list[float], width: float) -> Field:
    """A shear modulus of 0.5, which rises to twice that."""
    return lambda x: 0.5 + 0.5 * np.exp(-((x - center) ** 2).sum(axis=1) / width**2)


def inflated(surface: kl.Surface, mu: Field, pressure: float) -> list[kl.Solution]:
    """The true shell at half and full pressure."""
    law = kl.NeoHooke(mu=lambda uv: mu(surface.evaluate(uv[:2].T)), T=1.0)
    shell = kl.ShellProblem(
        kl.ShellSpace(comm, surface), law, supports=[kl.Pinned("all")], loads=[kl.Pressure(pressure)]
    )
    return [shell.solve(factor) for factor in (0.5, 1.0)]


def measured(states: list[kl.Solution], uv: np.ndarray, seed: int) -> list[kl.Measurement]:
    x = states[0].space.surface.evaluate(uv)
    exact = [kl.Measurement(x, state.displacement(uv), state.load_factor, crop=True) for state in states]
    return kl.virtual.add_noise(exact, relative=0.01, seed=seed)


def identified(
    surface: kl.Surface,
    clouds: list[kl.Measurement],
    support: object,
    pressure: float,
    cells: tuple[int, int],
) -> Field:
    """The modulus, as a function of position."""
    space = kl.ShellSpace(comm, surface)
    mu = fem.Function(kl.material_space(space, elements=cells), name="mu")
    mu.x.array[:] = 0.7
    shell = kl.ShellProblem(
        space, kl.NeoHooke(mu=mu, T=1.0), supports=[support], loads=[kl.Pressure(pressure)]
    )
    result = kl.identify(kl.Experiment(shell, clouds), kl.Unknown(mu, bounds=(0.05, 5.0)))
    assert result.converged
    field = material.Field("mu", mu, len(surface.patches))
    return lambda x: field.at(surface.project(x)[0])


def rectangle(x: np.ndarray) -> np.ndarray:
    return np.abs(x[:, :2]).max(axis=1) < 30


def l_with_hole(x: np.ndarray) -> np.ndarray:
    return rectangle(x) & (x[:, :2].min(axis=1) < 5) & (np.hypot(x[:, 0] - 14, x[:, 1] + 13) > 6)


def dome(elements: int = 16, points: int = 90, seeds: int = 1, out: Path | None = None) -> np.ndarray:
    """For each seed and window, the share of the points that is used and the mean error."""
    plan = kl.rectangle((-45, 45), (-45, 45)).refined(8, degree=3).patches[0]
    x = plan.points + np.sqrt(90**2 - (plan.points**2).sum(axis=2, keepdims=True)) * np.array([0, 0, 1])
    truth, mu = kl.Surface(kl.Patch(plan.knots, x)), spot([-12, -5, 89], 14)
    states = inflated(truth.refined(3 * elements), mu, 0.006)

    def seen(window: Field, count: int) -> np.ndarray:
        """The (u, v) at a camera's grid, which is turned by 10°."""
        z = np.mgrid[-36 : 36 : count * 1j, -36 : 36 : count * 1j].reshape(2, -1).T @ [1, 1j] * np.exp(0.175j)
        xy = np.column_stack([z.real, z.imag])
        return truth.project(xy[window(xy)])[0]

    figures, pictures = np.empty((seeds, 2, 2)), []
    for seed in range(seeds):
        for k, window in enumerate((rectangle, l_with_hole)):
            clouds = measured(states, seen(window, points), seed)
            surface = kl.fit_surface(clouds[0].points, trim=True).surface.refined(elements)
            found = identified(surface, clouds, kl.Measured("all", clouds), 0.006, (elements * 3 // 4,) * 2)
            grid = truth.evaluate(seen(window, 200))
            used = np.mean(surface.project(clouds[0].points)[2] <= 1e-5 * surface.diagonal)
            figures[seed, k] = used, np.abs(found(grid) / mu(grid) - 1).mean()
            share = f"{used:.1%} of {len(clouds[0].points)} points used"
            say(f"{window.__name__}, seed {seed}: {share}, mean error {figures[seed, k, 1]:.2%}")
            pictures.append((grid, found(grid)))
    say(f"The ratio of the mean errors is {np.divide(*figures[:, ::-1, 1].mean(axis=0)):.2f}.")
    draw(pictures[:2], out, "fitting-dome.png")
    return figures


def vessel(elements: int = 16, points: int = 6000, seeds: int = 1, out: Path | None = None) -> np.ndarray:
    """For each seed, the mean error on the whole vessel, and within the spot."""
    straight = kl.tube(10.0, 80.0).refined((8, 16), degree=3).patches[0]
    x, y, z = straight.points.transpose(2, 0, 1)
    x, y = np.array([x, y]) * (1 + 0.2 * np.exp(-(((z - 30) / 15) ** 2)))  # a bulge, then a bend by 92°
    bent = np.dstack([(50 + x) * np.cos(z / 50), (50 + x) * np.sin(z / 50), -y])
    truth = kl.Surface(kl.Patch(straight.knots, bent, straight.weights))
    mu = spot([50 * np.cos(0.9), 50 * np.sin(0.9), 11], 11)
    states = inflated(truth.refined((2 * elements, 4 * elements)), mu, 0.012)
    grid = truth.evaluate(np.mgrid[0.005:1:0.01, 0.0025:1:0.005].reshape(2, -1).T)

    errors = np.empty((seeds, 2))
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        uv, triangles = truth.triangulation(60)
        # Both sides of the seam are the same vertices, and get the same error.
        scan, same = np.unique(truth.evaluate(uv).round(6), axis=0, return_inverse=True)
        scan, triangles = scan + rng.normal(0, 0.02, scan.shape), same[triangles]
        surface = kl.fit_surface(scan, triangles=triangles, trim=True).surface.refined(
            (elements, 2 * elements)
        )
        clouds = measured(states, rng.random((points, 2)), seed)
        found = identified(surface, clouds, kl.Pinned("all"), 0.012, (elements, elements))(grid)
        error = np.abs(found / mu(grid) - 1)
        errors[seed] = error.mean(), error[mu(grid) > 0.6].mean()
        say(f"vessel, seed {seed}: mean error {errors[seed, 0]:.2%}, in the spot {errors[seed, 1]:.2%}")
    draw(
        [(grid[grid[:, 2] > 0], values[grid[:, 2] > 0]) for values in (mu(grid), found)],
        out,
        "fitting-vessel.png",
    )
    return errors


def say(text: str) -> None:
    if comm.rank == 0:
        print(text, flush=True)


def draw(maps: list[tuple[np.ndarray, np.ndarray]], out: Path | None, name: str) -> None:
    if out is None or comm.rank > 0:
        return
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, (x, values) in zip(figure.subplots(1, 2), maps, strict=True):
        dots = axes.scatter(*x.T[:2], c=values, s=5, vmin=0.45, vmax=1.0, linewidths=0)
        axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    figure.colorbar(dots, label="μ (MPa)")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / name, dpi=85)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=["dome", "vessel"], help="dome, vessel or both")
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the noise to identify")
    parser.add_argument("--sparse", action="store_true", help="see the dome with fewer points and elements")
    parser.add_argument("--out", type=Path, help="a folder for the pictures")
    options = parser.parse_args()
    if "dome" in options.studies:
        elements, points = (12, 48) if options.sparse else (16, 90)
        used, error = dome(elements, points, options.seeds, options.out).mean(axis=0).T
        assert used[1] >= 0.95 and error[1] <= 1.5 * error[0]
    if "vessel" in options.studies:
        assert vessel(seeds=options.seeds, out=options.out).max() < 0.03
