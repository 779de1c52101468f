"""Identify a real steel strip with a hole, first as one material and then with a field of E.

An S235 strip, 20.05 mm wide and 3.05 mm thick, is pulled with 106.26 MPa. The measurement is by Tröger,
Hartmann, Anton and Wessels (doi:10.5281/zenodo.11257192, CC BY 4.0): 5,475 points in the plane, with a rigid
offset and with outliers along the edges. steel_plate.toml is the same as a case file.

python demos/steel_plate.py 20231116_displacements_raw.csv [--turn DEGREES] [--out DIR]
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl

WIDTH, T, STRESS = 20.05, 3.05, 106.26  # all in mm and MPa
HOLE, HOLE_IN_CLOUD = np.array([39.6, WIDTH / 2]), np.array([39.6, 9.87])
PLATE = kl.plate_with_hole(80.0, WIDTH, center=HOLE.tolist(), radius=4.0)


def read(path: Path, turn: float) -> kl.Measurement:
    """The measurement, with its hole on the model's and turned back by `turn` degrees."""
    c, s = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    rotation = np.array([[c, s], [-s, c]])
    return kl.read_measurement(path, crop=True).transformed(rotation, HOLE - rotation @ HOLE_IN_CLOUD)


def identify(
    space: kl.ShellSpace, E: fem.Constant | fem.Function, data: kl.Measurement, discrepancy: bool = True
) -> kl.Identification:
    nu = fem.Constant(space.mesh, 0.4)
    supports = [
        kl.Pinned("left", components="x"),
        kl.Pinned(point=(0, 0.5), patch=4, components="y"),  # the middle of that edge
        kl.Pinned(surface=True, components="z"),
    ]
    pull = kl.Traction("right", (STRESS * T, 0, 0))
    strip = kl.ShellProblem(space, kl.Koiter(E=E, T=T, nu=nu), supports=supports, loads=[pull])
    return kl.identify(
        kl.Experiment(strip, [data], rigid_motion="remove"),
        [kl.Unknown(E, bounds=(1e4, 5e5)), kl.Unknown(nu, bounds=(0.0, 0.49))],
        loss="robust",
        discrepancy=discrepancy,
    )


def draw(results: dict[str, kl.Identification], path: Path) -> None:
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    residual, *maps = figure.subplots(3, sharex=True, subplot_kw={"aspect": "equal"})
    (_, constant), *fields = ((name, result.comparisons[0]) for name, result in results.items())
    x, y, _ = PLATE.evaluate(constant.uv).T
    micrometres = 1e3 * (constant.measured - constant.computed)[:, 0]
    dots = residual.scatter(x, y, 9, micrometres, cmap="RdBu", vmin=-1.5, vmax=1.5)
    figure.colorbar(dots, label="µm", extend="both", aspect=9)
    residual.set_title("residual along x, with E constant")
    for axes, (name, fit) in zip(maps, fields, strict=True):
        dots = axes.scatter(x, y, 9, fit.solution.evaluate(constant.uv)["E"] / 1e3, vmin=195, vmax=245)
        axes.set_title(f"E {name}")
    figure.colorbar(dots, ax=maps, label="GPa", extend="both")
    maps[-1].set_xlabel("x (mm)")
    figure.savefig(path, dpi=85)


def main(
    data: Path, elements: int = 9, turn: float = 0.3, out: Path | None = None
) -> dict[str, kl.Identification]:
    """The results for E "constant", "as a field", and "as a field without discrepancy"."""
    measurement = read(data, turn)
    space = kl.ShellSpace(MPI.COMM_WORLD, PLATE.refined(elements, degree=2))
    fields = [fem.Function(kl.material_space(space, elements=3)) for _ in range(2)]
    for field in fields:
        field.x.array[:] = 1e5
    results = {
        "constant": identify(space, fem.Constant(space.mesh, 1e5), measurement),
        "as a field": identify(space, fields[0], measurement),
        "as a field without discrepancy": identify(space, fields[1], measurement, discrepancy=False),
    }

    for name, result in results.items():
        fit, nu = result.comparisons[0], result.parameters["nu"]
        x, E = PLATE.evaluate(fit.uv)[:, 0], fit.solution.evaluate(fit.uv)["E"] / 1e3
        left, right = E[(x > 2) & (x < 26)].mean(), E[(x > 54) & (x < 78)].mean()
        std = np.median(result.parameters["E"].std) / 1e3
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"E {name}: {E.mean():.1f} ± {std:.1f} GPa; {left:.1f} on the left, {right:.1f} on the right"
            )
            print(f"  ν = {nu.mean:.3f} ± {nu.std[0]:.3f}", *result.warnings, sep="\n  ")
        if out is not None:
            result.write(out / name.split()[-1])
    if out is not None and MPI.COMM_WORLD.rank == 0:
        draw(results, out / "applications-steel-plate.png")
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the measurement's CSV file")
    parser.add_argument("--turn", type=float, default=0.3, help="by how many degrees the cloud's edges rise")
    parser.add_argument("--out", type=Path, help="a folder for the picture and the reports")
    uniform = main(**vars(parser.parse_args()))["constant"].parameters["E"].mean
    assert 208.3e3 < uniform < 230.9e3, "the whole lies between its two ends, each under uniform stress"
