"""A picture of a surface that tells which patch and which edge is which."""

from os import PathLike
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Surface
from ...geometry.topology import all_edges

_COLOURS = {"free edge": "#0b5cad", "seam": "#c2570c", "pole": "#7b2d8e"}
_T = np.linspace(0, 1, 49)


def draw_surface(surface: Surface, png_path: str | PathLike[str]) -> None:
    """Draw a surface with its patch numbers, edge names, seams, poles and normal."""
    from matplotlib.figure import Figure

    grids = [patch.grid(_T, _T) for patch in surface.patches]
    extent = np.ptp(grids, axis=(0, 1, 2))
    dim = 2 if extent[2] <= 1e-6 * surface.diagonal else 3
    height = 7 if dim == 3 else min(7, 2 + 8 * extent[1] / extent[0])
    figure = Figure(figsize=(9, height), layout="constrained")
    axes: Any = figure.add_subplot(projection="3d" if dim == 3 else None)
    axes.set(**{f"{name}label": name for name in "xyz"[:dim]})

    for k, x in enumerate(grids):
        for line in [*x[::6], *x.swapaxes(0, 1)[::6]]:
            axes.plot(*line.T[:dim], color="0.8", linewidth=0.5)
        if len(grids) > 1:
            _label(axes, x[24, 24, :dim], str(k), "black", 12)
    _draw_edges(axes, surface, dim)

    x, a_u, a_v = surface.evaluate([0.4, 0.4], 1)[0]
    normal = np.cross(a_u, a_v)
    if dim == 3:
        arrow = 0.15 * surface.diagonal * normal / (np.linalg.norm(normal) or 1.0)
        axes.quiver(*x, *arrow, color="black", label="normal")
    else:
        axes.set_title(f"The normal points along {'+' if normal[2] > 0 else '−'}z")
    axes.locator_params(nbins=5)
    axes.set_aspect("equal")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    try:
        figure.savefig(png_path, format="png", dpi=130, bbox_inches="tight", pad_inches=0.3)
    except OSError as error:
        raise InputError(f"{png_path} cannot be written: {error.strerror}") from None


def _draw_edges(axes: Any, surface: Surface, dim: int) -> None:
    n, in_legend = len(surface.patches), set()
    for edge in all_edges(n):
        name, patch = edge.name(n), surface.patches[edge.patch]
        kind = "free edge" if name in surface.edges else "pole" if edge in surface.poles else "seam"
        style = {"color": _COLOURS[kind], "marker": "o" if kind == "pole" else ""}
        axes.plot(*patch.border(edge.side, _T).T[:dim], label="" if kind in in_legend else kind, **style)
        in_legend.add(kind)
        # A name stands a little inside its own patch, which keeps the two of a seam apart.
        if kind == "free edge" or n <= 8:
            across = [0.1, 0.9][edge.side % 2] if kind == "seam" else [0.0, 1.0][edge.side % 2]
            along = [0.35, 0.65][edge.side % 2] if kind == "seam" else 0.5
            u, v = (across, along) if edge.side < 2 else (along, across)
            _label(axes, patch.grid([u], [v])[0, 0, :dim], name, _COLOURS[kind], 9)


def _label(axes: Any, position: np.ndarray, text: str, colour: str, size: int) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    axes.text(*position, text, color=colour, fontsize=size, ha="center", va="center", bbox=box, zorder=1000)
