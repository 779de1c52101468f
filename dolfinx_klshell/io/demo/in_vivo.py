"""The demo of a living wall: its images, and the picture of its identified field beside the truth."""

import io
from typing import Any

import numpy as np

from dolfinx_klshell.fem.problem import ShellProblem
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.result import Estimate
from dolfinx_klshell.io.demo.studies import Study

TRUTH, PICTURE = "truth.csv", "comparison.png"
_CORRELATION = 0.7  # the width of the noise's Gaussian filter, in points


def images(study: Study, problem: ShellProblem) -> dict[str, tuple[str, np.ndarray]]:
    """The header and the rows of each file: the levels, seen from a loaded first image, and the truth."""
    from scipy.ndimage import gaussian_filter

    surface, random = problem.space.surface, np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in study.points), indexing="ij"), -1)
    inside = surface.contains(grid.reshape(-1, 2))
    uv = grid.reshape(-1, 2)[inside]

    def noise() -> np.ndarray:
        smooth = gaussian_filter(random.normal(size=(*study.points, 3)), _CORRELATION, axes=(0, 1))
        return study.noise / smooth.std() * smooth.reshape(-1, 3)[inside]

    factors = study.reference_load_factor, *study.load_factors
    exact = [surface.evaluate(uv) + problem.solve(factor).displacement(uv) for factor in factors]
    first, *later = (x + noise() for x in exact)
    tables = {f"level{k}.csv": ("x,y,z,ux,uy,uz", np.c_[first, x - first]) for k, x in enumerate(later, 1)}
    return tables | {TRUTH: ("x,y,z,E", np.c_[exact[0], study.truth["E"](uv.T)])}


def compared(estimate: Estimate, truth: np.ndarray) -> tuple[np.ndarray, bytes]:
    """The relative errors at the rows [x, y, z, E] of `truth`, and the PNG of both fields."""
    from scipy.interpolate import griddata

    surface, grid = estimate._surface, estimate._grid
    assert grid is not None
    errors = grid.interpolation(surface.project(truth[:, :3])[0]) @ estimate.values / truth[:, 3] - 1
    uv, triangles = surface.triangulation(110)
    middles = uv[triangles].mean(axis=1)
    plan = surface.evaluate(middles)[:, :2]
    smooth, nearest = (griddata(truth[:, :2], truth[:, 3], plan, method) for method in ("cubic", "nearest"))
    fields = {
        "True modulus": np.where(np.isnan(smooth), nearest, smooth),
        "Identified from the loaded wall": grid.interpolation(middles) @ estimate.values,
    }
    return abs(errors), _drawn(surface, uv[triangles], {title: E / 1e3 for title, E in fields.items()})


def _drawn(surface: Surface, corners: np.ndarray, fields: dict[str, np.ndarray]) -> bytes:
    """Side by side, values in kPa on the triangles with these chart coordinates, seen from the feet."""
    from matplotlib import cm, colors
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
    from scipy.spatial.transform import Rotation

    view = Rotation.from_euler("zx", [-22, -42], degrees=True).as_matrix()
    x = surface.evaluate(corners.reshape(-1, 2)).reshape(-1, 3, 3) @ view.T
    normal = np.cross(*surface.evaluate(corners.mean(axis=1), 1)[:, 1:].swapaxes(0, 1)) @ view.T
    light = abs(normal @ [-0.35, 0.45, 0.82]) / np.linalg.norm(normal, axis=1)
    order, everywhere = np.argsort(x[..., 2].mean(axis=1)), np.concatenate([*fields.values()])
    scale = cm.ScalarMappable(colors.Normalize(everywhere.min(), everywhere.max()), "YlOrRd")

    figure = Figure(figsize=(9, 3.7), layout="constrained")
    panels: Any = figure.subplots(1, len(fields))
    for axes, (title, values) in zip(panels, fields.items(), strict=True):
        shades = (scale.to_rgba(values)[:, :3] * (0.55 + 0.45 * light[:, None]))[order]
        axes.add_collection(PolyCollection(x[order, :, :2], facecolors=shades, edgecolors=shades, lw=0.4))
        axes.set(title=title, aspect="equal")
        axes.autoscale_view()
        axes.set_axis_off()
    figure.colorbar(scale, ax=panels, label="E in kPa", shrink=0.75)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110)
    return file.getvalue()
