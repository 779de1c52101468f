"""The classic benchmarks of thin shells, for `shell_benchmarks.py`, `membrane_locking.py` and the tests.

Cylinders lie along z with their crown at +x, so "down" is −x. Where symmetry allows, a quarter or an eighth
is modelled, with that share of the point forces.
"""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_klshell as kl

Probe = tuple[Sequence[float], Sequence[float]]
"""A point (u, v), and the direction in which its displacement is read."""

DOWN, UP = (-1, 0, 0), (0, 0, 1)


@dataclass(frozen=True)
class Benchmark:
    """A problem, and the displacements that the literature reports, by label."""

    shell: kl.ShellProblem
    probes: dict[str, Probe]

    @classmethod
    def of(cls, surface: kl.Surface, law: kl.Law, supports: list, loads: list, probes: dict) -> "Benchmark":
        space = kl.ShellSpace(MPI.COMM_WORLD, surface)
        return cls(kl.ShellProblem(space, law, supports=supports, loads=loads), probes)

    def read(self, solution: kl.Solution) -> list[float]:
        """The displacements at the probes."""
        return [float(solution.displacement(uv) @ direction) for uv, direction in self.probes.values()]

    def linear(self) -> float:
        """The first displacement by linear theory: that under a tiny load, scaled up."""
        return self.read(self.shell.solve(1e-6))[0] / 1e-6

    def curve(self, load_factors: np.ndarray) -> np.ndarray:
        """Rows of load factor and displacements, under load control."""
        return np.array([[factor, *self.read(self.shell.solve(factor))] for factor in load_factors])

    def path(self, load_factor: float, step: float = 0.1) -> np.ndarray:
        """The same by arc length, from the unloaded shell."""
        states = self.shell.follow_path(load_factor, step=step)
        return np.array([[0.0] * (1 + len(self.probes)), *([s.load_factor, *self.read(s)] for s in states)])


def graded(elements: int, power: float = 2.0) -> np.ndarray:
    """Interior knots that crowd toward 0."""
    return np.linspace(0, 1, elements + 1)[1:-1] ** power


def scordelis_lo_roof(elements: int = 12, degree: int = 3, T: float = 0.25) -> Benchmark:
    """A cylindrical roof on two diaphragms, under its own weight."""
    return Benchmark.of(
        kl.cylinder_panel(25, 25, 40).refined(elements, degree),
        kl.Koiter(E=4.32e8, T=T, nu=0.0),
        [kl.Symmetry("u0", "y"), kl.Symmetry("v0", "z"), kl.Pinned("v1", components="xy")],
        [kl.SurfaceLoad((-90 * (T / 0.25) ** 2, 0, 0))],  # a thinner roof sags about as much
        {"sag": ((1, 0), DOWN)},
    )


def pinched_cylinder(elements: int = 16, degree: int = 3) -> Benchmark:
    """A tube between two diaphragms, pinched by two unit forces."""
    return Benchmark.of(
        kl.cylinder_panel(300, 300, 90).refined(degree=degree, knots=[graded(elements)] * 2),
        kl.Koiter(E=3e6, T=3.0, nu=0.3),
        [
            *(kl.Symmetry(edge, normal) for edge, normal in [("u0", "y"), ("u1", "x"), ("v0", "z")]),
            kl.Pinned("v1", components="xy"),
        ],
        [kl.PointForce((0, 0), (-0.25, 0, 0))],
        {"dent": ((0, 0), DOWN)},
    )


def hemisphere(
    elements: int = 16, degree: int = 3, T: float = 0.04, hole: float = 18.0, force: float = 2.0
) -> Benchmark:
    """A hemisphere with four radial forces on its equator: outward at A, inward at B."""
    half = force / 2 * (T / 0.04) ** 3  # a thinner one bends about as much
    return Benchmark.of(
        kl.sphere_segment(10, (hole, 90), 90).refined(elements, degree),
        kl.Koiter(E=6.825e7, T=T, nu=0.3),
        [kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x"), kl.Pinned(point=(0, 0), components="z")],
        [kl.PointForce((1, 0), (half, 0, 0)), kl.PointForce((1, 1), (0, -half, 0))],
        {"A, outward": ((1, 0), (1, 0, 0)), "B, inward": ((1, 1), (0, -1, 0))},
    )


def square_plate(support: Callable, elements: int = 8, degree: int = 3) -> Benchmark:
    """A plate under a uniform load, with q a⁴/D = 1."""
    return Benchmark.of(
        kl.rectangle(1, 1).refined(elements, degree),
        kl.Koiter(E=12 * (1 - 0.3**2) / 0.01**3, T=0.01, nu=0.3),
        [support("all")],
        [kl.SurfaceLoad(UP)],
        {"deflection": ((0.5, 0.5), UP)},
    )


def cantilever(length: float, load: kl.Traction | kl.Moment, elements: int, degree: int = 3) -> Benchmark:
    """A strip that is clamped at one end and loaded at the other."""
    return Benchmark.of(
        kl.rectangle(length, 1).refined((elements, 1), degree),
        kl.Koiter(E=1.2e6, T=0.1, nu=0.0),
        [kl.Clamped("u0")],
        [load],
        {"tip, −u": ((1, 0.5), (-1, 0, 0)), "tip, w": ((1, 0.5), UP)},
    )


def slit_annular_plate(elements: Sequence[int] = (3, 48), degree: int = 3) -> Benchmark:
    """A slit ring with one lip clamped and the other lifted."""
    return Benchmark.of(
        kl.annular_sector((6, 10), 360).refined(elements, degree),
        kl.Koiter(E=21e6, T=0.03, nu=0.0),
        [kl.Clamped("v0")],
        [kl.Traction("v1", (0, 0, 0.8))],
        {"A, inner": ((0, 1), UP), "B, outer": ((1, 1), UP)},
    )


def semicylinder(elements: Sequence[int] = (16, 32), degree: int = 3) -> Benchmark:
    """Half a tube, clamped at one end and pushed down at the other.

    A fold travels along the crown. On a coarser mesh it snaps from one element to the next.
    """
    return Benchmark.of(
        kl.cylinder_panel(101.6, 304.8, 90).refined(degree=degree, knots=[graded(n, 1.3) for n in elements]),
        kl.Koiter(E=2068.5, T=3.0, nu=0.3),
        [kl.Symmetry("u0", "y"), kl.Symmetry("u1", "x"), kl.Clamped("v1")],
        [kl.PointForce((0, 0), (-1000, 0, 0))],
        {"crown": ((0, 0), DOWN)},
    )


def hinged_roof(T: float, elements: int = 6, degree: int = 3) -> Benchmark:
    """A shallow roof that snaps through under a force at its centre."""
    return Benchmark.of(
        kl.cylinder_panel(2540, 254, np.degrees(0.1)).refined(elements, degree),
        kl.Koiter(E=3102.75, T=T, nu=0.3),
        [kl.Symmetry("u0", "y"), kl.Symmetry("v0", "z"), kl.Pinned("u1")],
        [kl.PointForce((0, 0), (-750, 0, 0))],
        {"centre": ((0, 0), DOWN)},
    )


# Each problem with its published displacement and the relative error that it is allowed.
LINEAR: dict[str, tuple[Callable[[], Benchmark], float, float]] = {
    "scordelis_lo_roof": (scordelis_lo_roof, 0.3005925, 0.0005),
    "pinched_cylinder": (pinched_cylinder, 1.8248e-5, 0.005),
    "closed_hemisphere": (partial(hemisphere, hole=0.0), 0.0924, 0.005),
    "open_hemisphere": (hemisphere, 0.0935, 0.005),
    "pinned_plate": (partial(square_plate, kl.Pinned), 0.00406235, 0.005),
    "clamped_plate": (partial(square_plate, kl.Clamped), 0.00126532, 0.005),
}

# Each problem with its allowed error. The tables include shear, which shows most under point forces.
NONLINEAR: dict[str, tuple[Callable[[], Benchmark], float]] = {
    "cantilever_shear": (partial(cantilever, 10, kl.Traction("u1", (0, 0, 4)), 12), 0.01),
    "cantilever_moment": (partial(cantilever, 12, kl.Moment("u1", 50 * np.pi / 3), 48), 0.01),
    "slit_annular_plate": (slit_annular_plate, 0.01),
    "hemisphere": (partial(hemisphere, 18, force=400.0), 0.02),
    "semicylinder": (semicylinder, 0.02),
    "hinged_roof_thick": (partial(hinged_roof, 12.7), 0.02),
    "hinged_roof_thin": (partial(hinged_roof, 6.35), 0.02),
}


def table(name: str) -> np.ndarray:
    """The published rows of load factor and displacements."""
    return np.array(tomllib.loads(Path(__file__).with_name("sze_2004.toml").read_text())[name])


def compare(name: str, benchmark: Benchmark) -> tuple[np.ndarray, float]:
    """Solve a nonlinear problem, and return its curve and the largest error of a row of its table.

    Under load control, the error is the distance of the displacements over their published size. Where the
    load turns back, a load factor names no single state. There the error is the row's distance from the
    path, with each axis divided by its largest value.
    """
    published = table(name)
    if (np.diff(published[:, 0]) > 0).all():
        curve = benchmark.curve(published[:, 0])
        errors = np.linalg.norm((curve - published)[:, 1:], axis=1) / np.linalg.norm(published[:, 1:], axis=1)
        return curve, errors.max()
    curve, scale = benchmark.path(1.1), abs(published).max(axis=0)
    starts, chords = curve[:-1] / scale, np.diff(curve, axis=0) / scale
    offsets = published[:, None] / scale - starts
    along = np.clip((offsets * chords).sum(axis=-1) / (chords**2).sum(axis=-1), 0, 1)
    return curve, np.linalg.norm(offsets - along[..., None] * chords, axis=-1).min(axis=1).max()
