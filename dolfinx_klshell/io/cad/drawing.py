"""Pictures of a surface that tell which patch, which edge and which gap is which."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError
from ...geometry import Surface, SurfaceFit, cloud
from ...geometry.topology import SIDES, all_edges

_COLOURS = {"free edge": "#0b5cad", "seam": "#c2570c", "joint": "#1a7f37", "pole": "#7b2d8e"}
_LOST, _LEFT_OUT = "#c2570c", "#d1242f"
_T = np.linspace(0, 1, 193)
_MOST_POINTS = 20_000


def draw_surface(surface: Surface, png_path: str | PathLike[str]) -> None:
    """Draw a surface with its patch numbers, edge names, seams, joints, poles and normal."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, _height(surface)), layout="constrained")
    _draw_in_space(figure, (1, 1, 1), surface)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save(figure, png_path)


def draw_fit(fit: SurfaceFit, points: ArrayLike, png_path: str | PathLike[str]) -> None:
    """Draw a fitted surface with its points, those that it leaves out, and the numbers of the gaps."""
    from matplotlib.figure import Figure

    surface, x = fit.surface, cloud.as_points(points, "The cloud", 1)
    shown = cloud.thinned(np.arange(len(x)), _MOST_POINTS)
    x, used, is_plan = x[shown], fit.inliers[shown], len(_shown(surface)) == 2
    figure = Figure(figsize=(9 if is_plan else 14, _height(surface)), layout="constrained")
    axes = _draw_in_space(figure, (1, 2 - is_plan, 1), surface)
    whole = Surface(surface.patches[0].trimmed(None), join=False)

    def placed(points: np.ndarray) -> np.ndarray:
        return points[:, _shown(surface)] if is_plan else whole.project(points)[0]

    if not is_plan:
        axes = figure.add_subplot(1, 2, 2, xlabel="u", ylabel="v", title="Laid flat")
        axes.set_aspect(np.divide(*np.linalg.norm(surface.evaluate([0.5, 0.5], 1)[0, :0:-1], axis=1)))
        for name in surface.edges:
            for curve in surface.curves(name):
                axes.plot(*curve.uv.T, color=_COLOURS["free edge"])
    for chosen, colour, size, name in (
        (used, "0.45", np.clip(8000 / len(x), 1.5, 10), "points"),
        (~used, _LEFT_OUT, 10, "points left out"),
    ):
        if chosen.any():
            text = f"{name} ({chosen.mean():.1%})"
            axes.scatter(*placed(x[chosen]).T, s=size, color=colour, linewidths=0, label=text)
    for gap in fit.gaps[:30]:
        rim, colour = placed(gap.rim), _COLOURS["free edge"] if gap.edge else _LOST
        if not gap.edge:
            axes.fill(*rim.T, color=colour, alpha=0.35, linewidth=0)
        label(axes, rim.mean(axis=0), f"gap {gap.number}" + ("" if gap.edge else ", bridged"), colour, 8)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, markerscale=2)
    save(figure, png_path)


def save(figure: Any, png_path: str | PathLike[str]) -> None:
    try:
        figure.savefig(png_path, format="png", dpi=130, bbox_inches="tight", pad_inches=0.3)
    except OSError as error:
        raise InputError(f"{png_path} cannot be written: {error.strerror}") from None


def label(axes: Any, position: np.ndarray, text: str, colour: str, size: int) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    axes.text(*position, text, color=colour, fontsize=size, ha="center", va="center", bbox=box, zorder=1000)


def _extent(surface: Surface) -> np.ndarray:
    return np.ptp([patch.grid(_T[::8], _T[::8]) for patch in surface.patches], axis=(0, 1, 2))


def _shown(surface: Surface) -> list[int]:
    """The coordinates in which a surface extends."""
    return np.flatnonzero(_extent(surface) > 1e-6 * surface.diagonal).tolist()


def _height(surface: Surface) -> float:
    extent = _extent(surface)[_shown(surface)]
    return min(7, 2 + 8 * extent[1] / extent[0]) if len(extent) == 2 else 7


def _draw_in_space(figure: Any, position: tuple[int, int, int], surface: Surface) -> Any:
    shown, n = _shown(surface), len(surface.patches)
    axes = figure.add_subplot(*position, projection="3d" if len(shown) == 3 else None)
    axes.set(**{f"{axis}label": "xyz"[k] for axis, k in zip("xyz", shown, strict=False)})
    grid, middles = np.stack(np.meshgrid(_T, _T, indexing="ij"), axis=2), []
    for k in range(n):
        uv = np.concatenate([grid[::24], grid.swapaxes(0, 1)[::24]]).reshape(-1, 2) + np.array([2 * k, 0])
        x, kept = surface.evaluate(uv), surface.contains(uv)
        for line in np.where(kept[:, None], x, np.nan).reshape(-1, len(_T), 3):
            axes.plot(*line.T[shown], color="0.7", linewidth=0.5)
        # Labels stand on material, as near to the middle as they can.
        uv = uv[kept] if kept.any() else uv
        middles.append([uv[np.abs(uv - [2 * k + t, t]).sum(axis=1).argmin()] for t in (0.5, 0.4)])
        if n > 1:
            label(axes, surface.evaluate(middles[k][0])[0, shown], str(k), "black", 12)
    if len(shown) == 3:
        uv, corners = surface.triangulation(max(4, int(32 / np.sqrt(n))))
        axes.computed_zorder = False
        axes.plot_trisurf(*surface.evaluate(uv).T, triangles=corners, color="#9ec5e8", alpha=0.3, linewidth=0)
    _draw_edges(axes, surface, shown)

    x, a_u, a_v = surface.evaluate(middles[0][1], 1)[0]
    normal = np.cross(a_u, a_v)
    if len(shown) == 3:
        arrow = 0.15 * surface.diagonal * normal / (np.linalg.norm(normal) or 1.0)
        axes.quiver(*x, *arrow, color="black", label="normal")
    else:
        k = 3 - sum(shown)
        axes.set_title(f"The normal points along {'+' if normal[k] > 0 else '−'}{'xyz'[k]}")
    axes.locator_params(nbins=5)
    axes.set_aspect("equal", adjustable="datalim" if len(shown) == 3 else "box")
    return axes


def _draw_edges(axes: Any, surface: Surface, shown: list[int]) -> None:
    n, in_legend = len(surface.patches), set()

    def draw(uv: np.ndarray, kind: str) -> None:
        style = {"color": _COLOURS[kind], "marker": "o" if kind == "pole" else ""}
        axes.plot(*surface.evaluate(uv).T[shown], label="" if kind in in_legend else kind, **style)
        in_legend.add(kind)

    kinds = dict.fromkeys(surface.edges, "free edge")
    kinds |= {edge.name(n): "seam" for seam in surface.seams for edge in seam[:2]}
    kinds |= {edge.name(n): "pole" for edge in all_edges(n) if edge in surface.poles}
    for name, kind in kinds.items():
        curves = surface.curves(name)
        for curve in curves:
            draw(curve.at(curve.divided(1 / 64)), kind)
        if kind == "free edge" or n <= 8:
            longest, side = max(curves, key=lambda curve: curve.length), name.split(":")[-1]
            uv = longest.at(np.array([longest.length * (0.5 if kind != "seam" else 0.35)]))[0]
            if kind == "seam":  # a little inside its own patch, which keeps the two names apart
                uv[SIDES.index(side) // 2] += 0.1 if side.endswith("0") else -0.1
            label(axes, surface.evaluate(uv)[0, shown], name, _COLOURS[kind], 9)
    if n == 1 and "outer" in kinds:  # the sides that are left have their own names too
        for name in filter(surface.is_side, set(SIDES) - set(kinds)):
            longest = max(surface.curves(name), key=lambda curve: curve.length)
            label(
                axes, surface.evaluate(longest.at(np.array([0.3 * longest.length])))[0, shown], name, "0.4", 9
            )
    for joint in surface.joints:
        draw(joint.here.uv, "joint")
