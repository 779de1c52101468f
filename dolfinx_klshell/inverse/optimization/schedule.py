"""The meshes through which an identification goes, from coarse to fine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.fem.solvers.grid_sequencing import SMALL
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.least_squares import hessian
from dolfinx_klshell.inverse.least_squares.problem import Setting


@dataclass(frozen=True, eq=False)
class Stage:
    """Each experiment's analysis mesh, and each unknown's material mesh, if those change at all."""

    surfaces: Sequence[Surface]
    grids: Sequence[MaterialGrid | None] | None


def count_elements(surfaces: Sequence[Surface]) -> int:
    return sum(int(np.prod(patch.elements)) for surface in surfaces for patch in surface.patches)


def plan(setting: Setting) -> list[Stage]:
    """Halve the analysis meshes for as long as that saves time and still resolves the material.

    With too many unknowns for a dense Hessian, the early stages thin the material meshes as well. They find
    the penalties' weights, which hold for any mesh.
    """
    given = grids = [block.field.grid if block.is_field else None for block in setting.design.blocks]
    if setting.design.size > hessian.DENSE:
        for stride in range(2, 1000):
            grids = [grid and _thinned(grid, stride) for grid in given]
            if sum(grid.size for grid in grids if grid) <= hessian.DENSE // 2:
                break

    meshes: list[Sequence[Surface]] = [setting.surfaces]
    nodes = max((grid.size for grid in grids if grid), default=0)
    while max(count_elements([surface]) for surface in meshes[0]) > SMALL:
        coarser = [surface.coarsened(2) or surface for surface in meshes[0]]
        if not 2 * nodes * len(coarser) <= count_elements(coarser) < count_elements(meshes[0]):
            break
        meshes.insert(0, coarser)
    if grids is given:
        return [Stage(surfaces, None) for surfaces in meshes]
    return [*(Stage(surfaces, grids) for surfaces in meshes[:-1] or meshes), Stage(setting.surfaces, given)]


def _thinned(grid: MaterialGrid, stride: int) -> MaterialGrid:
    """Every `stride`th line, counted from both ends, which keeps mirror images and seams matched."""

    def thin(line: np.ndarray) -> np.ndarray:
        half = np.arange(0, (len(line) - 1) // 2 + 1, stride)
        return line[np.unique([half, len(line) - 1 - half])]

    return MaterialGrid(tuple((thin(u), thin(v)) for u, v in grid.grids), grid.piecewise_constant)
