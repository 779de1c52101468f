"""The true shells behind the example cases. Each has a case file of its name in this folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_klshell.fem.loads import Hydrostatic, Load, Moment, Pressure
from dolfinx_klshell.fem.supports import Pinned, Support
from dolfinx_klshell.geometry import Patch, Surface, Trim, rectangle
from dolfinx_klshell.materials import Koiter, Law, NeoHookeCanham


@dataclass(frozen=True)
class Study:
    """A virtual experiment.

    Attributes:
        surface: Makes the surface.
        elements: The mesh that makes the measurements.
        law: The true law. Its parameters that are functions of (u, v) are the unknown ones.
        points: The number of measured points along u and v.
        noise: The largest relative error of a measured component; with a loaded reference, the standard
            deviation of a measured position.
        reactions: The components that are measured, by edge.
        reference_load_factor: The load of the first image.
    """

    surface: Callable[[], Surface]
    elements: tuple[int, int]
    law: Law
    supports: Sequence[Support]
    loads: Sequence[Load]
    points: tuple[int, int]
    noise: float
    load_factors: Sequence[float] = (0.25, 0.5, 0.75, 1.0)
    reactions: dict[str, str] | None = None
    reference_load_factor: float = 0.0

    @property
    def truth(self) -> Mapping[str, Callable[[np.ndarray], np.ndarray]]:
        return {name: value for name, value in self.law.parameters.items() if callable(value)}


def _inclusion(x: np.ndarray) -> np.ndarray:
    """Rises from 1 to 2 at the centre."""
    R = np.hypot(x[0] - 0.5, x[1] - 0.5)
    return 1.5 + np.cos(np.pi * np.minimum(R / 0.35, 1)) / 2


def _along_u(at: Sequence[float], values: Sequence[float]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.interp(x[0], at, values)


def _wall() -> Surface:
    """x = 0.14 s (1 − 0.1 t²), y = 0.13 t, z = 0.06 (1 − s²) + 0.02 (1 − t²), with s and t from −1 to 1."""
    s, t = np.meshgrid([-1.0, 0.0, 1.0], [-1.0, 0.0, 1.0], indexing="ij")
    s2, t2 = 2 * s**2 - 1, 2 * t**2 - 1  # the control values of the squares
    points = np.dstack([0.14 * s * (1 - 0.1 * t2), 0.13 * t, 0.06 * (1 - s2) + 0.02 * (1 - t2)])
    knots = np.repeat([0.0, 1.0], 3)
    return Surface(Patch((knots, knots), points))


def _abdomen() -> Surface:
    """That wall between the costal arch, the flanks and the pelvis."""
    patch, angle = _wall().patches[0], np.linspace(0, 2 * np.pi, 240, endpoint=False)  # from the sternum
    waves = 0.035 * np.cos(5 * angle) + 0.02 * np.cos(2 * angle) + 0.012 * np.sin(3 * angle)
    outline = 0.5 + (0.44 + waves)[:, None] * np.column_stack([np.sin(angle), np.cos(angle)]) * [0.97, 1]
    return Surface(Patch(patch.knots, patch.points, trim=Trim(outline)))


def _scar(x: np.ndarray) -> np.ndarray:
    """Tissue of 30 kPa, with a scar of 70 kPa beside the midline."""
    distance = np.hypot(x[0] - 0.44, x[1] - x[1].clip(0.33, 0.65))
    return 3e4 + 4e4 * np.exp(-((distance / 0.07) ** 2))


def _strip(c: Callable[[np.ndarray], np.ndarray], moment: float, points: int, noise: float) -> Study:
    supports = [Pinned("u0"), Pinned("u1", components="z")]
    law, loads = NeoHookeCanham(mu=1.0, c=c), [Moment(["u0", "u1"], moment)]
    return Study(lambda: rectangle(4, 1), (400, 1), law, supports, loads, (points, 5), noise)


STUDIES = {
    "uniaxial": Study(
        lambda: rectangle(1, 1),
        (48, 48),
        NeoHookeCanham(mu=_inclusion, c=1e-3),
        [Pinned("u0"), Pinned("u1", displacement=(1, 0, 0)), Pinned(surface=True, components="z")],
        [],
        points=(66, 66),
        noise=0.01,
        load_factors=(0.5, 1.0),
        reactions={"u1": "x"},
    ),
    "bending": _strip(_along_u(np.array([1, 3, 5, 7]) / 8, [1e-3, 6e-4, 6e-4, 1e-3]), 5e-4, 257, 0.01),
    "bending-jump": _strip(_along_u([0.5, 0.51], [2e-3, 1e-3]), 2.5e-4, 257, 0.0),
    "inflation": Study(
        lambda: rectangle(1, 1),
        (48, 48),
        NeoHookeCanham(mu=_inclusion, c=lambda x: 1e-3 * _inclusion(x)),
        [Pinned("all")],
        [Pressure(0.5)],
        points=(50, 50),
        noise=0.002,
    ),
    "wall": Study(
        _wall,
        (56, 56),
        Koiter(
            E=_along_u(np.array([1, 3, 4, 6]) / 7, [2e4, 4e4, 4e4, 2e4]),
            T=lambda x: 0.015 - 0.005 * (2 * x[1] - 1) ** 2,
            nu=0.5,
        ),
        [Pinned("all")],
        [Pressure(1600.0)],
        points=(50, 50),
        noise=0.002,
    ),
    "in-vivo": Study(
        _abdomen,
        (48, 48),
        Koiter(E=_scar, T=0.012, nu=0.5),
        [Pinned("outer")],
        [Pressure(1600.0), Hydrostatic(1e4, 0.1, scaled=False)],
        points=(90, 90),
        noise=3e-5,
        load_factors=(0.55, 0.8, 1.0),
        reference_load_factor=0.3,
    ),
}
