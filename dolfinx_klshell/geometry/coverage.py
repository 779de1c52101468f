"""How a fit misses its specimen. Each function gives the ends of sentences that begin "The surface"."""

from typing import Any

import numpy as np
import shapely

from . import region
from .cloud import place
from .outline import resampled
from .specimen import Specimen
from .surface import Surface

# The shares beyond which a fit warns.
POINTS, AREA, WIDTH, MESH_AREA = 0.05, 0.05, 0.03, 0.01
GAPS = 0.02  # of the area, in small gaps that are bridged
DISTANCE = 0.005  # of the diagonal
BARE = 0.2  # of the area within a drawn outline: a cloud stops short of it, but not by more

_STATIONS = 200


def of_points(used: float, rms: float, diagonal: float) -> list[str]:
    """From the share of the points that it explains, and their distance."""
    found = [f"leaves out {1 - used:.0%} of the points"] * bool(used < 1 - POINTS)
    if rms > DISTANCE * diagonal:
        found.append(f"lies {rms:.3g} from the points (rms), which is {rms / diagonal:.1%} of its size")
    return found


def of_mesh(area: float, mesh_area: float) -> list[str]:
    excess = area / mesh_area - 1
    return [f"has {abs(excess):.1%} {'more' if excess > 0 else 'less'} area than the mesh"] * (
        abs(excess) > MESH_AREA
    )


def of_drawing(specimen: Specimen, surface: Surface) -> list[str]:
    """From how much of a surface with a drawn outline lies far from all points."""
    from scipy.spatial import KDTree

    uv = np.mgrid[0.005:1:0.01, 0.005:1:0.01].reshape(2, -1).T
    distance = KDTree(specimen.points).query(surface.evaluate(uv[surface.contains(uv)]))[0]
    bare = float(np.mean(distance > 3 * specimen.spacing)) if len(distance) else 0.0
    return [f"has no points on about {bare:.0%} of its area"] * (bare > BARE)


def of_outline(specimen: Specimen, rim: np.ndarray) -> list[str]:
    """How the outline `rim` of a fit differs from the specimen's, both in the chart."""
    seen, fitted = region.as_polygon(specimen.outline), region.as_polygon(rim)
    found = []
    for share, words in [
        (
            seen.difference(fitted).area / seen.area,
            "leaves out about {:.0%} of the area that the points cover",
        ),
        (
            fitted.difference(seen).area / seen.area,
            "adds about {:.0%} to their area where there are no points",
        ),
    ]:
        if share > AREA:
            found.append(words.format(share))
    error, where = _width(specimen.outline, seen, fitted)
    if abs(error) > WIDTH:
        position = place(specimen.near(np.array([where]))[0])
        found.append(f"is {abs(error):.0%} too {'wide' if error > 0 else 'narrow'} near {position}")
    return found


def _width(outline: np.ndarray, seen: Any, fitted: Any) -> tuple[float, complex]:
    """The largest relative error of the width between opposite sides that persists, and its place."""
    z = resampled(region.as_xy(np.append(outline, outline[0])), np.arange(_STATIONS) / _STATIONS) @ [1, 1j]
    inward = 1j * np.exp(1j * np.angle(np.roll(z, -2) - np.roll(z, 2)))
    # A side is opposite if a line straight across meets it head-on.
    offsets = (z - z[:, None]) * inward.conj()[:, None]
    step = seen.length / _STATIONS
    ahead = np.where((np.abs(offsets.imag) < step) & (offsets.real > 0), offsets.real, np.inf)
    ahead[(inward * inward.conj()[:, None]).real > 0] = np.inf
    widths, other = ahead.min(axis=1), ahead.argmin(axis=1)
    across = np.isfinite(widths) & ((inward[other] * inward.conj()).real < -0.95)
    ends = z[across, None] + (widths * inward)[across, None] * [-0.25, 1.25]
    chords = shapely.linestrings(region.as_xy(ends))
    errors = np.zeros(_STATIONS)
    errors[across] = np.divide(*(shapely.length(shapely.intersection(chords, s)) for s in (fitted, seen))) - 1
    # The median over a twentieth of the outline passes over its roughness and its corners.
    steady = np.median([np.roll(errors, k) for k in range(-5, 6)], axis=0)
    worst = int(np.abs(steady).argmax())
    return float(steady[worst]), z[worst] + inward[worst] * (widths[worst] / 2 if across[worst] else 0)
