"""`[geometry]` of a first case."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dolfinx_klshell.geometry import Surface, fit_surface, rectangle
from dolfinx_klshell.io.cad import describe_surface, read_surface
from dolfinx_klshell.io.draft import specimen
from dolfinx_klshell.io.draft.text import Text

_FAR = 1e9


@dataclass(frozen=True)
class Shape:
    """What was written.

    Attributes:
        surface: It may lack the trimming.
        has_sides: Whether u0, u1, v0 and v1 are its edges.
        thickness: That of a solid.
    """

    surface: Surface
    has_sides: bool
    thickness: float | None = None


def from_file(out: Text, path: Path, units: str | None) -> Shape:
    thickness = describe_surface(path, units=units).get("thickness")
    surface = read_surface(path, units=units, mid_surface=thickness is not None)
    out.key("file", path, "in the frame of the measurements; or set align = true below")
    if units is not None:
        out.key("units", units)
    if thickness is not None:
        out.key("mid_surface", True)
    has_sides = len(surface.patches) == 1 and not surface.patches[0].trim
    return Shape(surface, has_sides, thickness)


def from_points(out: Text, points: np.ndarray, is_scaled: bool, is_pulled: bool) -> Shape:
    """Unless the points are `is_scaled` as the case will read them, no length may be written down."""
    out.comment("A measured force acts on the whole width, so free edges must be the specimen's own.")
    if (box := specimen.filled_box(points)) is None:
        fit = fit_surface(points)
        if fit.warnings and (is_scaled or not is_pulled):
            options = {"trim": True} if is_pulled else {"trim": True, "holes": []}
            out.key("fit", options, "a smooth surface through the points, cut to their outline")
            return Shape(fit.surface, has_sides=False)
        if fit.warnings:
            out.comment(
                "Four edges miss this outline. Give klshell init the keys that are open, to follow it."
            )
        out.key("fit", True, "a smooth surface through the points")
        return Shape(fit.surface, has_sides=len(fit.surface.edges) == 4)

    x, y = box.tolist()
    if not is_scaled:
        out.key("fit", True, "a smooth surface through the points")
    elif points[:, 2:].any():
        out.key("fit", {"outline": [[x[i], y[j]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]})
    else:
        out.key("rectangle", {"x": x, "y": y})
    return Shape(rectangle(x, y), has_sides=True)


def name_ends(out: Text, points: np.ndarray, spacing: float, axis: str) -> tuple[str, str]:
    """Name the parts of the outline at the two ends of the points, along an axis."""
    along = points[:, "xyz".index(axis)]
    ranges = {"start": [-_FAR, along.min() + 1.5 * spacing], "end": [along.max() - 1.5 * spacing, _FAR]}
    for name, (low, high) in ranges.items():
        out.key(f"edges.{name}", {"of": "all", "box": {axis: [float(low), float(high)]}})
    return "start", "end"


def material_mesh(shape: Shape, points: int) -> list[int]:
    """An element should hold a few dozen points."""
    lengths = specimen.side_lengths(shape.surface).clip(1e-300)
    most = np.sqrt(min(points / 40, 64) / len(shape.surface.patches) * lengths / lengths[::-1])
    return np.rint(most).clip(1, 16).astype(int).tolist()
