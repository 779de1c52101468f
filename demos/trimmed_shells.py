"""Verify trimmed patches and joints between unlike meshes, against closed forms and published values.

python demos/trimmed_shells.py [STUDY ...] [--out DIR]
"""

import argparse
import itertools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

import dolfinx_klshell as kl

LE1, ROOF = 92.7, 0.3005925  # MPa; and the sag of a converged Kirchhoff-Love shell
PLATE = kl.Koiter(E=1e4, T=0.01, nu=0.3)
BENDING = 1e4 * 0.01**3 / (12 * (1 - 0.3**2))
SMALL = 1e-9  # a pressure under which the plate is linear
LOADS = kl.SurfaceLoad((0, 0, 0.05)), kl.Pressure(0.05)  # and two under which it is not


def solve(surface: kl.Surface, law: kl.Law, supports: list, loads: list, load: float = 1.0) -> kl.Solution:
    space = kl.ShellSpace(MPI.COMM_WORLD, surface)
    return kl.ShellProblem(space, law, supports=supports, loads=loads).solve(load)


def elliptic_membrane(elements: int = 32, degree: int = 3) -> float:
    """NAFEMS LE1: the stress along y at (2, 0), in MPa, under 10 MPa on the outer edge."""
    ring = kl.rectangle(3.25, 2.75).trimmed(kl.Circle((0, 0), (3.25, 2.75)), [kl.Circle((0, 0), (2, 1))])
    supports = [kl.Symmetry("u0", "x"), kl.Symmetry("v0", "y"), kl.Pinned(surface=True, components="z")]
    law, pull = kl.Koiter(E=210e3, T=0.1, nu=0.3), kl.Traction("outer", 10 * 0.1)
    solution = solve(ring.refined(elements, degree), law, supports, [pull], 1e-3)
    return solution.evaluate([(2 / 3.25, 0)])["stress"][0, 1, 1] / 0.1 / 1e-3


def on_roof(angle: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
    return np.stack(np.broadcast_arrays(25 * np.cos(angle), 25 * np.sin(angle), z), axis=-1)


def sag(roof: kl.Surface) -> float:
    """The Scordelis-Lo roof between z = ±25: how far the middle of a free edge sinks."""
    roof = roof.with_edge("front", box={"z": -25}).with_edge("back", box={"z": 25})
    crown, edge = roof.project(on_roof(np.radians([0, 40]), 0))[0]
    supports = [
        kl.Pinned(["front", "back"], components="xy"),
        kl.Pinned(point=crown % 2, patch=int(crown[0] // 2), components="z"),
    ]
    solution = solve(roof, kl.Koiter(E=4.32e8, T=0.25, nu=0.0), supports, [kl.SurfaceLoad((-90, 0, 0))], 1e-6)
    return -solution.displacement(edge)[0] / 1e-6


def outline(*corners: tuple[float, float]) -> kl.Polygon:
    """A polygon as seen from above, from the (y, z) of its corners, with y = ±1 on the roof's free edges."""
    return kl.Polygon([(25, 25 * np.sin(np.radians(40)) * y, z) for y, z in corners])


def oblique_roof(elements: int = 24, degree: int = 3, turn: float = 20.0) -> float:
    """The roof, cut from a larger patch whose parameter lines wind around the cylinder by `turn` degrees."""
    t = np.linspace(-1, 1, elements + degree)
    s = (26 * t[:, None] + 31j * t) * np.exp(1j * np.radians(turn))  # arc length + i z
    across = make_interp_spline(t, on_roof(s.real / 25, s.imag), degree)
    along = make_interp_spline(t, across.c.swapaxes(0, 1), degree)
    patch = kl.Surface(kl.Patch((across.t, along.t), along.c.swapaxes(0, 1)))
    return sag(patch.trimmed(outline((-1, -25), (1, -25), (1, 25), (-1, 25))))


def roof_in_halves(elements: Sequence[Sequence[int]] = ((12, 14), (17, 19)), degree: int = 3) -> float:
    """The roof, as two patches that are trimmed to either side of an oblique line."""
    panel, line = kl.cylinder_panel(25, (-25, 25), (-40, 40)), [(1.5, 14), (-1.5, -9)]
    halves = [panel.trimmed(outline(*line, (-1.5, end), (1.5, end))).patches[0] for end in (-30, 30)]
    return sag(kl.Surface(halves).refined(elements, degree))


def discs() -> dict[str, kl.Surface]:
    square = kl.rectangle((-1.13, 1.07), (-1.04, 1.16))
    return {"untrimmed": kl.disc(1.0), "trimmed": square.trimmed(kl.Circle((0, 0), 1.0))}


def clamped_disc(disc: kl.Surface, elements: int, degree: int) -> float:
    """The deflection's error under a pressure, as its rms over the largest deflection."""
    solution = solve(disc.refined(elements, degree), PLATE, [kl.Clamped("all")], [kl.Pressure(SMALL)])
    r = np.sqrt((np.arange(30) + 0.5) / 30).repeat(61)
    angle = 2.4 * np.arange(len(r))
    uv = disc.project(np.column_stack([r * np.cos(angle), r * np.sin(angle)]))[0]
    error = solution.displacement(uv)[:, 2] * 64 * BENDING / SMALL - (1 - r**2) ** 2
    return float(np.sqrt(np.mean(error**2)))


def sliding_hole(
    shifts: np.ndarray, elements: int = 16, degree: int = 2, held: bool = False, pressure: float = 0.5
) -> np.ndarray:
    """The deflection of a clamped plate whose hole, free or `held`, lies further right by `shifts` elements.

    With no shift the hole touches four mesh lines. The deflection is about eight times the thickness.
    """
    found = []
    for shift in shifts:
        hole = kl.Circle((0.375 + shift / elements, 0.5), 0.125)
        plate = kl.rectangle(1, 1).trimmed(holes=[hole]).refined(elements, degree)
        supports = [kl.Clamped("all" if held else ["u0", "u1", "v0", "v1"])]
        found.append(solve(plate, PLATE, supports, [kl.Pressure(pressure)]).displacement((0.75, 0.5))[2])
    return np.array(found)


def sliding_window(shifts: np.ndarray, elements: int = 16, degree: int = 2, held: bool = False) -> np.ndarray:
    """The same for a square hole, whose sides leave slivers as long as they are, and `shifts` wide."""
    found = []
    for shift in shifts:
        corners = np.array([[0.25, 0.375], [0.5, 0.375], [0.5, 0.625], [0.25, 0.625]]) + shift / elements
        patch = kl.rectangle(1, 1).patches[0].trimmed(kl.Trim(holes=[corners]))
        supports = [kl.Clamped("all" if held else ["u0", "u1", "v0", "v1"])]
        solution = solve(kl.Surface(patch).refined(elements, degree), PLATE, supports, [kl.Pressure(0.5)])
        found.append(solution.displacement((0.75, 0.5))[2])
    return np.array(found)


def roughness(values: np.ndarray) -> float:
    """The largest jump between equal steps that their neighbours do not predict, over the mean value."""
    return float(abs(np.diff(values, 3)).max() / 2 / abs(values).mean())


def cost(
    elements: int, degree: int, support: type, load: Any, repeats: int = 4
) -> tuple[int, int, float, float]:
    """The free dofs of a trimmed and an untrimmed disc, and their ratio of times with and without set-up."""
    trimmed, whole = (discs()[name] for name in ("trimmed", "untrimmed"))
    points = len(kl.ShellSpace(MPI.COMM_WORLD, trimmed.refined(elements, degree)).bezier.points)
    inner = round(np.sqrt(points))  # the untrimmed disc's outer control points are fixed
    meshes = trimmed.refined(elements, degree), whole.refined(inner + 2 - degree, degree)
    times = np.zeros((repeats, 2, 2))
    for row in times:
        for surface, seconds in zip(meshes, row, strict=True):
            start = time.process_time()
            space = kl.ShellSpace(MPI.COMM_WORLD, surface)
            shell = kl.ShellProblem(space, PLATE, supports=[support("all")], loads=[load])
            built = time.process_time()
            shell.solve()
            seconds[:] = time.process_time() - np.array([start, built])
    return 3 * points, 3 * inner**2, *np.divide(*times.min(axis=0))


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def main(studies: Sequence[str], out: Path | None = None) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    rates, slide = figure.subplots(1, 2)
    if "benchmarks" in studies:
        for name, found, published, limit in [
            ("NAFEMS LE1", elliptic_membrane(), LE1, 0.01),
            ("roof, cut obliquely", oblique_roof(), ROOF, 0.005),
            ("roof in two halves", roof_in_halves(), ROOF, 0.005),
        ]:
            say(f"{name}: {found:.6g} against {published:g}, {found / published - 1:+.3%}")
            assert abs(found / published - 1) < limit
    for degree in (2, 3) if "rates" in studies else ():
        meshes = (4, 8, 16, 32, 64)[: 7 - degree]
        for (name, disc), style in zip(discs().items(), ["--", "-"], strict=True):
            errors = np.array([clamped_disc(disc, elements, degree) for elements in meshes])
            say(f"disc, degree {degree}, {name}: {errors}, rates {-np.diff(np.log2(errors)).round(2)}")
            rates.loglog(meshes, errors, f"C{degree - 2}o{style}", label=f"degree {degree}, {name}")
    for sweep in (sliding_hole, sliding_window) if "slivers" in studies else ():
        for held in (False, True):
            shifts, label = np.linspace(0, 1, 101), f"{'round' if sweep is sliding_hole else 'square'}"
            label += ", clamped" if held else ", free"
            values, slivers = sweep(shifts, held=held), sweep(np.array([1e-8, -1e-8, 1e-4]), held=held)
            say(f"hole, {label}: roughness {roughness(values):.1e}; slivers {slivers / values[0] - 1}")
            slide.plot(shifts, 100 * (values / values[0] - 1), label=label)
    for elements, degree in [(32, 2), (64, 2), (32, 3)] if "cost" in studies else []:
        for support, load in itertools.product((kl.Pinned, kl.Clamped), LOADS):
            line = "{} against {} dofs; {:.2f} times as long with set-up, {:.2f} without"
            found = line.format(*cost(elements, degree, support, load))
            say(f"{elements}², degree {degree}, {support.__name__}, {type(load).__name__}: {found}")

    if out is not None and MPI.COMM_WORLD.rank == 0:
        rates.set(title="clamped disc", xlabel="elements along a side", ylabel="error of the deflection")
        rates.set_xticks([4, 8, 16, 32, 64], ["4", "8", "16", "32", "64"])
        rates.set_xticks([], minor=True)
        slide.set(title="sliding hole", xlabel="shift (elements)", ylabel="change of the deflection (%)")
        rates.set_ylim(bottom=3e-8)
        for axes in (rates, slide):
            axes.legend(frameon=False, loc="lower left")
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "trimming-verification.png", dpi=85)


if __name__ == "__main__":
    STUDIES = ["benchmarks", "rates", "slivers", "cost"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"some of {', '.join(STUDIES)}")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}")
    main(arguments.studies or STUDIES, arguments.out)
