"""Maps of real 3D-printed sheets in tension, all with the same defaults.

    python demos/printed_sheets.py FOLDER [SHEET ...] [--law NAME] [--out DIR]

FOLDER has a folder for each sheet, with DaVis exports and a loads.csv that names three of them with their
forces. The measurements are those of github.com/tajtac/node_inv, `data/manu`; see Taç et al.,
arXiv:2506.08146. The files do not give the scale, so 0.0424 mm a pixel and a thickness of 2 mm are assumed.
Ratios do not depend on them.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl

SHEETS = "Soft_Homo", "Stiff2_Homo", "Stiff2_Hetero", "Stiff4_Hetero"


def identify(folder: Path, law: str, elements: int = 32) -> kl.Identification:
    data = kl.read_series(folder / "loads.csv", full_load=4.8, pixel_size=0.0424, crop=True)
    surface = kl.fit_surface(data[0].sample(data[0].count)[0]).surface
    space = kl.ShellSpace(MPI.COMM_WORLD, surface.refined(elements, 2))
    mu, nu = fem.Function(kl.material_space(space, elements)), fem.Constant(space.mesh, 0.4)
    mu.x.array[:] = 0.5
    unknowns = [kl.Unknown(mu, (0.02, 500.0))]
    if law == "neo-hooke":
        material: kl.Law = kl.NeoHooke(mu=mu, T=2.0)
    else:
        material, unknowns = (
            kl.CompressibleNeoHooke(mu=mu, nu=nu, T=2.0),
            [*unknowns, kl.Unknown(nu, (0.1, 0.5))],
        )
    supports = [kl.Measured(["v0", "v1"], data), kl.Pinned(surface=True, components="z")]
    sheet = kl.ShellProblem(space, material, supports=supports)
    return kl.identify(kl.Experiment(sheet, data), unknowns, loss="robust")


def draw(results: dict[str, kl.Identification], path: Path) -> None:
    """Each map on a logarithmic scale from half its median, which spans at least a factor of five."""
    figure = Figure(figsize=(3.2 * len(results), 2.8), layout="constrained")
    for axes, (name, result) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        mu = result.parameters["mu"]
        x, y, _ = result.comparisons[0].solution.space.surface.evaluate(mu.uv).T
        low = sorted(mu.values)[len(mu.values) // 2] / 2
        high = max(5 * low, sorted(mu.values)[int(0.98 * len(mu.values))])
        image = axes.tripcolor(
            x - x.min(), y - y.min(), mu.values, shading="gouraud", norm="log", vmin=low, vmax=high
        )
        bar = figure.colorbar(
            image,
            label="μ (MPa)",
            ticks=[t for t in (0.2, 0.3, 0.5, 1, 2, 5, 10) if low <= t <= high],
            format="%g",
        )
        bar.minorticks_off()
        axes.set(title=name, aspect="equal", xlabel="x (mm)")
    figure.savefig(path, dpi=85)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sheets", nargs="*", default=SHEETS)
    parser.add_argument(
        "--law", choices=["compressible-neo-hooke", "neo-hooke"], default="compressible-neo-hooke"
    )
    parser.add_argument("--out", type=Path, default=Path("out/printed"))
    arguments = parser.parse_args()
    found = {}
    for name in arguments.sheets:
        found[name] = result = identify(arguments.folder / name, arguments.law)
        result.write(arguments.out / name)
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"{name}: {result.iterations} iterations, {result.seconds:.0f} s",
                *result.notes,
                *result.warnings,
                sep="\n  ",
                flush=True,
            )
    if MPI.COMM_WORLD.rank == 0:
        draw(found, arguments.out / "maps.png")
