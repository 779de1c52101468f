"""The meshes through which an identification goes, from coarse to fine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.fem.solvers.grid_sequencing import SMALL
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.least_squares import hessian
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem

Grids = Sequence[MaterialGrid | None]


@dataclass(frozen=True, eq=False)
class Stage:
    """Each experiment's analysis mesh, and how many lines of the material meshes make one."""

    surfaces: Sequence[Surface]
    stride: int


def count_elements(surfaces: Sequence[Surface]) -> int:
    return sum(int(np.prod(patch.elements)) for surface in surfaces for patch in surface.patches)


def plan(problem: InverseProblem, grids: Grids) -> list[Stage]:
    """Halve the analysis meshes for as long as that saves time, and thin the material's `grids` with them.

    The first stage has few enough unknowns for a dense Hessian.
    """

    def nodes(stride: int) -> list[int]:
        return [grid.size for grid in thinned(grids, stride) if grid] or [0]

    def resolved(surfaces: Sequence[Surface]) -> float:
        return count_elements(surfaces) / len(surfaces)

    stages = [Stage(problem.surfaces, 1)]
    density = max(0.5, 1.2 * max(nodes(1)) / resolved(problem.surfaces))  # nodes per element
    while max(count_elements([surface]) for surface in stages[0].surfaces) > SMALL:
        coarser, stride = (
            [surface.coarsened(2) or surface for surface in stages[0].surfaces],
            stages[0].stride,
        )
        stride *= 2 if max(nodes(stride)) > density * resolved(coarser) else 1
        if count_elements(coarser) == count_elements(stages[0].surfaces) or max(
            nodes(stride)
        ) > 2 * density * resolved(coarser):
            break
        stages.insert(0, Stage(coarser, stride))
    while sum(nodes(stride := stages[0].stride)) > hessian.DENSE and nodes(2 * stride) != nodes(stride):
        stages.insert(0, Stage(stages[0].surfaces, 2 * stride))
    return stages


def thinned(grids: Grids, stride: int) -> Grids:
    """Every `stride`th line, counted from both ends, which keeps mirror images and seams matched."""

    def thin(line: np.ndarray) -> np.ndarray:
        half = np.arange(0, (len(line) - 1) // 2 + 1, stride)
        return line[np.unique([half, len(line) - 1 - half])]

    return [
        grid
        if grid is None or stride == 1
        else MaterialGrid(tuple((thin(u), thin(v)) for u, v in grid.grids), grid.piecewise_constant)
        for grid in grids
    ]
