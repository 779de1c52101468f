"""The Gauss points of the cells, and the table in which kernels and laws meet."""

import numpy as np
from dolfinx import fem

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.assembly.kernels import point_record
from dolfinx_klshell.fem.discretization import forms, reference
from dolfinx_klshell.fem.discretization.layout import Layout


class Quadrature:
    """The integration points of a space's cells, (p + 1)(q + 1) in each, and their table. Collective.

    Attributes:
        cells: The cells in the table's order. The first `inner` touch no other rank's control point.
        dofmap: Their control points.
        function: The table as a DOLFINx quadrature function.
        points: The same memory as a record per point. Problems on one space share it as scratch.
        displacement: The local control values whose kinematics the table holds.
        packed: The same memory as a row per cell, which is how DOLFINx hands coefficients to a kernel.
    """

    def __init__(self, layout: Layout) -> None:
        is_inner = (layout.dofmap < len(layout.owned)).all(axis=1)
        self.cells, self.inner = np.argsort(~is_inner, kind="stable"), int(is_inner.sum())
        self.dofmap = layout.dofmap[self.cells]
        bezier, elements = layout.bezier, layout.elements[self.cells]
        uv, weights = bezier.rule(elements)
        self.size, self.uv = uv.shape[1], uv.reshape(-1, 2)

        record = point_record(self.size)
        width = record.itemsize // 8
        self.function = fem.Function(forms.point_space(layout.mesh, self.cells, self.size, width))
        self.packed = self.function.x.array.reshape(-1, self.size * width)
        self.points = self.function.x.array.view(record)
        self.displacement = np.empty(0)
        reference.tabulate(bezier, np.repeat(elements, self.size), self.uv, self.points)
        self.points["dA"] *= weights.ravel()

        with agreed(layout.comm):
            degenerate = ~(self.points["dA"] > 0)
            normals = self.points["frame"][:, 2].reshape(-1, self.size, 3)
            folded = np.einsum("cqi,cqi->cq", normals[:, 1:], normals[:, :-1]).min(axis=1, initial=1) < -0.9
            if (bad := degenerate | np.repeat(folded, self.size)).any():
                raise InputError(
                    f"The surface has no area, or folds over, near (u, v) = {self.uv[bad][0].round(4)}."
                    " Check the order of its control points."
                )

        # The displacement gradient at each cell's middle point measures how large a step is.
        middle = self.points["N"][self.size // 2 :: self.size, 1:3]
        self.gradient = layout.sampling(np.repeat(elements, 2), middle.reshape(-1, self.size).copy())
